import math
import operator
import pickle

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spread import ModelError
from spread._model.formula import parse

VALUES = {"a": np.float64(2), "b": np.float64(-0.75), "lambda": np.float64(3), "é_2": np.float64(0.5)}
seeded = settings(max_examples=200, deadline=None, derandomize=True, database=None)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * a ^ 2", 9),
        ("-a ^ 2", -4),
        ("a ^ 3 ^ 2", 512),
        ("a ** -1", 0.5),
        ("8 / a / 2 - 1 - 1", 0),
        ("b ^ 2", 0.5625),
        ("25e-2 + .5 + 5. + 010", 15.75),
        ("(b < 0 < a) + (a < 0 < lambda) + (a == 2) + (a != 2) + (a >= 2)", 3),
        ("where(a > 1, é_2, log(b))", 0.5),
        ("min(a, b, 0) + max(a, lambda)", 2.25),
        ("mod(b, 2) + floor(b) + abs(b)", 1),
        ("cos(pi)\n  + sqrt(8 * a)", 3),
    ],
)
def test_arithmetic_is_that_of_a_textbook(text, value):
    formula = pickle.loads(pickle.dumps(parse(text)))
    with np.errstate(invalid="ignore"):
        assert formula.evaluate(VALUES, np) == pytest.approx(value, abs=1e-15)
    assert formula.evaluate(VALUES, jnp) == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("text", ["1 - exp(-a * 1e-30)", "exp(a * 1e-30) - 1.0"])
def test_a_saturating_rate_keeps_its_digits_at_low_density(text):
    assert parse(text).evaluate(VALUES, np) == pytest.approx(2e-30, rel=1e-15, abs=0)


_SIGNS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "<": lambda x, y: float(x < y)}
_FUNCTIONS = {"sin": math.sin, "tanh": math.tanh, "abs": abs, "-": operator.neg}
_leaves = st.sampled_from(list(VALUES.items())) | st.floats(0, 1e3).map(lambda number: (repr(number), number))


def _compound(inner):
    def combined(sign, x, y):
        return f"({x[0]}){sign}({y[0]})", _SIGNS[sign](x[1], y[1])

    def applied(name, x):
        return f"{name}({x[0]})", _FUNCTIONS[name](x[1])

    signs, names = st.sampled_from(list(_SIGNS)), st.sampled_from(list(_FUNCTIONS))
    return st.builds(combined, signs, inner, inner) | st.builds(applied, names, inner)


@seeded
@given(st.recursive(_leaves, _compound, max_leaves=8))
def test_a_formula_has_the_value_and_the_names_that_it_was_built_from(built):
    text, value = built
    formula = parse(text)
    assert formula.evaluate({name: VALUES[name] for name in formula.names}, np) == pytest.approx(value, rel=1e-9)


_TOKENS = "0 9 1e308 .5 + - * / ** ^ ( ) ( ) , < == exp( min( where( lag( pi . [ ' if import"


@seeded
@given(st.lists(st.sampled_from([*VALUES, *_TOKENS.split()]), max_size=9).map(" ".join) | st.text(max_size=12))
def test_any_text_is_a_formula_or_gets_a_short_refusal(text):
    try:
        formula = parse(text)
    except ModelError as error:
        assert len(str(error)) < 300 and "\n" not in str(error)
    else:
        values = dict.fromkeys([*formula.names, *(lag.key for lag in formula.lags)], np.float64(2))
        with np.errstate(all="ignore"):
            assert np.asarray(formula.evaluate(values, np), float).shape == ()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("a.real", "may not contain '.'"),
        ("__import__('os')", "may not contain"),
        ("import os", "is not arithmetic"),
        ("eval(a)", "unknown function 'eval'"),
        ("a[0]", "may not contain"),
        ("9**9**9", "not a finite number: 9 ** 9 ** 9"),
        ("a + 1 / 0", "not a finite number: 1 / 0"),
        ("2 a", "write * for each product"),
        ("exp(a, b)", "takes 1"),
        ("(" * 500 + "a" + ")" * 500, "is not arithmetic"),
        ("+".join("a" * 500), "nested too deeply"),
        ("a" * 20_000, "longer than"),
        (True, "expected a number or a formula"),
        (math.nan, "not NaN"),
        (lambda a: math.exp(a), "compute with jax.numpy"),
        (lambda a: (a, a), "must return one number"),
    ],
    ids=lambda given: str(given)[:20] if isinstance(given, str) else "",
)
def test_what_is_not_arithmetic_is_refused(source, message):
    with pytest.raises(ModelError) as refusal:
        parse(source)
    assert message in str(refusal.value)


def test_callables_that_compute_differently_are_different_formulas():
    def scaled(factor):
        return lambda a: factor * a

    assert parse(scaled(2.0)) == parse(scaled(2.0))
    assert parse(scaled(2.0)) != parse(scaled(2.0 + 1e-12))
