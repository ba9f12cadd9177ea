"""Formulas: arithmetic parsed against a whitelist, and never evaluated as Python."""

import ast
import functools
import hashlib
import inspect
import math
import numbers
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spread._errors import ModelError, unknown

# An evaluator takes the values of names, and `numpy` or `jax.numpy`.
Evaluator = Callable[[Mapping[str, Any], Any], Any]

_OF_ONE_ARGUMENT = ("exp", "log", "sqrt", "abs", "sin", "cos", "tanh", "floor")
_ARGUMENT_COUNTS = dict.fromkeys(_OF_ONE_ARGUMENT, 1) | {"mod": 2, "where": 3, "lag": 2, "min": 2, "max": 2}
FUNCTIONS = frozenset(_ARGUMENT_COUNTS)
_OPERATORS = {ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power"}
_COMPARISONS = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)"
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/^(),<>])|(?P<other>\S)"
)
_MAX_LENGTH = 10_000
_MAX_DEPTH = 150
CALLABLE_MARK = "<callable "


@dataclass(frozen=True)
class Lag:
    """One `lag(stage, delay)` in a formula. Its value is looked up under `key`."""

    key: str
    stage: str
    delay: "Formula"


@dataclass(frozen=True)
class Formula:
    """A number, a string of arithmetic or a callable, as a function of named values."""

    text: str
    source: Any = field(compare=False)
    names: frozenset[str] = field(compare=False)
    evaluate: Evaluator = field(compare=False, repr=False)
    lags: tuple[Lag, ...] = field(compare=False, default=())

    @property
    def constant(self) -> float | None:
        """The value, if it depends on no name."""
        return None if self.names else float(self.evaluate({}, np))

    def __reduce__(self) -> tuple[Any, ...]:
        return parse, (self.source,)


def parse(source: object) -> Formula:
    """Make a formula of a number, a string, or a callable whose arguments are named as the values it needs."""
    if isinstance(source, Formula):
        return source
    if isinstance(source, np.ndarray) and source.ndim == 0:
        source = source.item()
    if isinstance(source, numbers.Real) and not isinstance(source, bool):
        value = finite_number(source)
        return Formula(repr(value), value, frozenset(), lambda values, xp: value)
    if isinstance(source, str):
        return _parse_text(source)
    if callable(source):
        return _wrap_callable(source)
    raise ModelError(f"expected a number or a formula, not {_shortened(repr(source))}")


def finite_number(source: Any) -> float:
    try:
        value = float(source)
    except OverflowError:
        value = math.inf
    if not math.isfinite(value):
        raise ModelError(f"expected a finite number, not {'NaN' if math.isnan(value) else value}")
    return value


def _shortened(text: str) -> str:
    return text if len(text) <= 70 else text[:67] + "..."


def _parse_text(text: str) -> Formula:
    if text.startswith(CALLABLE_MARK):
        raise ModelError("this was a Python callable, which a file cannot hold; build the model in Python again")
    try:
        if len(text) > _MAX_LENGTH:
            raise ModelError(f"is longer than {_MAX_LENGTH:,} characters; split it into parameters")
        parser = _Parser(text)
        evaluate = parser.build(ast.parse(parser.program, mode="eval").body, depth=0)
    except ModelError as error:
        raise ModelError(f"formula {_shortened(text)!r} {error}") from None
    except (SyntaxError, RecursionError, MemoryError):
        raise ModelError(
            f"formula {_shortened(text)!r} is not arithmetic; check its brackets, and write * for each product"
        ) from None
    return Formula(text, text, frozenset(parser.used), evaluate, tuple(parser.lags))


class _Parser:
    """Turns one formula's syntax tree into nested closures."""

    def __init__(self, text: str) -> None:
        self.used: list[str] = []
        self.lags: list[Lag] = []
        self.words: dict[str, str] = {}
        self.program = " ".join(self._token(match) for match in _TOKEN.finditer(text))

    def _token(self, match: re.Match[str]) -> str:
        token = match.group()
        if match.lastgroup == "other":
            raise ModelError(f"may not contain {token!r}: only numbers, names, arithmetic and comparisons")
        if match.lastgroup == "sign":
            return "**" if token == "^" else token
        # Python sees only placeholders, so `lambda` is a name like any other and no keyword has a meaning.
        placeholder = f"_{len(self.words)}_"
        self.words[placeholder] = token
        return placeholder

    def _source_text(self, node: ast.expr) -> str:
        return re.sub(r"_\d+_", lambda match: self.words[match.group()], ast.unparse(node))

    def build(self, node: ast.expr, depth: int) -> Evaluator:
        if depth > _MAX_DEPTH:
            raise ModelError("is nested too deeply; split it into parameters")
        names_before = len(self.used)
        evaluate = self._build(node, depth + 1)
        if len(self.used) > names_before:
            return evaluate
        with np.errstate(all="ignore"):
            value = float(evaluate({}, np))
        if not math.isfinite(value):
            raise ModelError(f"has a part that is not a finite number: {_shortened(self._source_text(node))}")
        return lambda values, xp: value

    def _build(self, node: ast.expr, depth: int) -> Evaluator:
        match node:
            case ast.Name(id=placeholder):
                return self._word(self.words[placeholder])
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.build(operand, depth)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return _apply("negative", [self.build(operand, depth)])
            case ast.BinOp(left=left, op=ast.Pow(), right=ast.Name(id=power)) if self._is_small_integer(power):
                # Whole powers are products: faster, and with a derivative at zero.
                base, exponent = self.build(left, depth), int(self.words[power])
                return lambda values, xp: xp.asarray(base(values, xp)) ** exponent
            # As written, 1 - exp(-a * n) loses digits to cancellation at small n, and is 0 below 1e-16.
            case ast.BinOp(one, ast.Sub(), ast.Call(name, [argument], [])) if self._are_one_and_exp(one, name):
                return _apply("negative", [_apply("expm1", [self.build(argument, depth)])])
            case ast.BinOp(ast.Call(name, [argument], []), ast.Sub(), one) if self._are_one_and_exp(one, name):
                return _apply("expm1", [self.build(argument, depth)])
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
                return _apply(_OPERATORS[type(sign)], [self.build(left, depth), self.build(right, depth)])
            case ast.Compare(left=left, ops=signs, comparators=others):
                sides = [self.build(side, depth) for side in (left, *others)]
                return _compare([_COMPARISONS[type(sign)] for sign in signs], sides)
            case ast.Call(func=ast.Name(id=placeholder), args=arguments, keywords=[]):
                return self._call(self.words[placeholder], arguments, depth)
        raise SyntaxError

    def _are_one_and_exp(self, number: ast.expr, function: ast.expr) -> bool:
        return self._source_text(number) in ("1", "1.0") and self._source_text(function) == "exp"

    def _is_small_integer(self, placeholder: str) -> bool:
        return re.fullmatch("[0-9]{1,2}", self.words[placeholder]) is not None

    def _word(self, word: str) -> Evaluator:
        if word == "pi" or word[0] in "0123456789.":
            number = math.pi if word == "pi" else float(word)
            return lambda values, xp: number
        self.used.append(word)
        return lambda values, xp: values[word]

    def _call(self, name: str, nodes: list[ast.expr], depth: int) -> Evaluator:
        if name not in FUNCTIONS:
            raise ModelError("calls an " + unknown("function", name, sorted(FUNCTIONS)))
        needed = _ARGUMENT_COUNTS[name]
        if len(nodes) != needed and not (name in ("min", "max") and len(nodes) > needed):
            raise ModelError(f"gives {name} {len(nodes)} argument(s), and it takes {needed}")
        arguments = [self.build(node, depth) for node in nodes]
        if name == "lag":
            stage, delay = map(self._source_text, nodes)
            lag = Lag(f"lag({stage}, {delay})", stage, parse(delay))
            self.lags.append(lag)
            return lambda values, xp: values[lag.key]
        if name in ("min", "max"):
            extreme = name + "imum"
            return lambda values, xp: functools.reduce(getattr(xp, extreme), (a(values, xp) for a in arguments))
        return _apply(name, arguments)


def _apply(function: str, arguments: list[Evaluator]) -> Evaluator:
    return lambda values, xp: getattr(xp, function)(*(argument(values, xp) for argument in arguments))


def _compare(tests: list[Any], sides: list[Evaluator]) -> Evaluator:
    def evaluate(values: Mapping[str, Any], xp: Any) -> Any:
        numbers = [side(values, xp) for side in sides]
        holds = (test(a, b) for test, a, b in zip(tests, numbers, numbers[1:], strict=False))
        return xp.where(functools.reduce(operator.and_, holds), 1.0, 0.0)

    return evaluate


def _wrap_callable(function: Callable[..., Any]) -> Formula:
    import jax

    label = getattr(function, "__name__", type(function).__name__)
    try:
        arguments = inspect.signature(function).parameters.values()
        names = [argument.name for argument in arguments if argument.default is argument.empty]
        with jax.enable_x64(True):
            traced = jax.make_jaxpr(lambda values: function(**values))(dict.fromkeys(names, np.float64(1)))
    except Exception as error:
        raise ModelError(
            f"the callable {label} must take parameters and stages by name and compute with jax.numpy "
            f"({type(error).__name__}: {_shortened(str(error).partition(chr(10))[0])})"
        ) from error
    if [value.shape for value in traced.out_avals] != [()]:
        raise ModelError(f"the callable {label} must return one number")
    # A hash of the traced computation identifies the callable, for compiled programs and for checkpoints.
    digest = hashlib.sha256(re.sub("0x[0-9a-f]+", "", f"{names}{traced}").encode())
    for constant in traced.consts:
        digest.update(np.asarray(constant).tobytes())

    def evaluate(values: Mapping[str, Any], xp: Any) -> Any:
        given = {name: values[name] for name in names}
        if xp is not np:
            return function(**given)
        with jax.enable_x64(True):
            return np.asarray(function(**given), dtype=float)

    return Formula(f"{CALLABLE_MARK}{label} {digest.hexdigest()[:16]}>", function, frozenset(names), evaluate)
