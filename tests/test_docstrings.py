"""What `help()` and an editor show of the public names: examples that run, whole docstrings, and true signatures."""

import ast
import doctest
import inspect
import pickle
import re

import pytest

import spread

SWEEP_OPTIONS = ("device", "precision", "checkpoint", "scheduler", "progress")
SWEEPING = {"speed": (), "simulate": (), "equilibria": (), "threshold": ("r", (1, 3)), "branches": ("r", (1, 3))}
WITH_STATUSES = (*SWEEPING, "fit_kernels", "fit_parameters", "observed_speed", "uncertainty")

PUBLIC = {name: getattr(spread, name) for name in spread.__all__ if name != "__version__"}
PUBLIC |= {
    f"Model.{name}": method
    for name, method in inspect.getmembers(spread.Model, inspect.isfunction)
    if not name.startswith("_")
}
FUNCTIONS = [name for name, public in PUBLIC.items() if inspect.isfunction(public)]


def sections(name):
    """The text under each underlined heading of a docstring."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(PUBLIC[name]), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(section):
    """The names that a section describes, from lines such as "a, b : int"."""
    heads = re.findall(r"^(\S[^:\n]*?)(?: :.*)?$", section, re.MULTILINE)
    return {name.lstrip("*") for head in heads for name in head.split(", ")}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    assert test.examples and test.examples[0].source == "import spread\n"
    report = []
    assert not doctest.DocTestRunner(verbose=False).run(test, out=report.append).failed, "".join(report)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_docstring_describes_each_argument_and_the_result(name):
    found, signature = sections(name), inspect.signature(PUBLIC[name])
    assert entries(found.get("Parameters", "")) == signature.parameters.keys() - {"self"}
    assert "Examples" in found
    assert "Returns" in found or signature.return_annotation is None


@pytest.mark.parametrize("name", WITH_STATUSES)
def test_a_verb_lists_its_statuses(name):
    assert {"OK"} <= entries(sections(name)["Statuses"]) <= spread.Status.__members__.keys()


@pytest.mark.parametrize("name", [*SWEEPING, "uncertainty"])
def test_the_options_of_a_sweep_are_in_the_signature_and_the_help(name):
    verb = PUBLIC[name]
    for option in SWEEP_OPTIONS:
        assert inspect.signature(verb).parameters[option].kind is inspect.Parameter.KEYWORD_ONLY
        assert f"\n{option} : " in verb.__doc__
    assert pickle.loads(pickle.dumps(verb)) is verb


@pytest.mark.parametrize("name", SWEEPING)
def test_a_misspelt_keyword_gets_a_suggestion(name):
    with pytest.raises(TypeError, match=rf"^{name}\(\): unknown argument 'presicion'; did you mean 'precision'\?$"):
        PUBLIC[name](spread.load("ricker"), *SWEEPING[name], presicion="float32")


def test_uncertainty_hands_options_and_keywords_to_its_verb():
    model = spread.load("ricker").replace(uncertainty={"K": {"type": "uniform", "low": 50, "high": 60}})
    with pytest.raises(TypeError, match="did you mean 'sensitivities'"):
        spread.uncertainty(spread.speed, model, samples=2, sensitivites=True)
    with pytest.raises(spread.ModelError, match="needs float64"):
        spread.uncertainty(spread.threshold, model, "r", (1, 3), samples=2, precision="float32")


def test_type_checkers_see_the_names_that_are_exported():
    imports = [node for node in ast.walk(ast.parse(inspect.getsource(spread))) if isinstance(node, ast.ImportFrom)]
    exported = {alias.asname: node.module for node in imports for alias in node.names if alias.asname}
    assert sorted(exported) == spread.__all__ == dir(spread)
    assert spread._HOMES.items() <= {(name, module.removeprefix("spread.")) for name, module in exported.items()}
