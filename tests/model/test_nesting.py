"""Scenarios that are nested far more deeply than any real one."""

import functools
from pathlib import Path

import pytest

import spread

TOML = {
    "lists": lambda n: "parameters.a = " + "[" * n + "1" + "]" * n,
    "inline tables": lambda n: "parameters = " + "{ a = " * n + "1" + " }" * n,
    "dotted key": lambda n: "a." * n + "a = 1",
    "quoted key in an inline table": lambda n: "parameters = { " + '"a b" . ' * n + "a = 1 }",
    "header": lambda n: "[" + "a." * n + "a]",
}


@pytest.mark.parametrize("depth", [300, 100_000])
@pytest.mark.parametrize("kind", TOML)
def test_deep_toml_gets_one_line(command, kind, depth):
    Path("deep.toml").write_text(TOML[kind](depth) + '\n[growth]\nn = "n"\n')
    answer = command("simulate", "deep.toml")
    assert (answer.returncode, answer.stderr.count("\n")) == (2, 1)
    assert "deep.toml: tables or lists are nested more than 50 deep" in answer.stderr


def test_deep_json_gets_one_line(command):
    Path("deep.json").write_text("[" * 100_000 + "]" * 100_000)
    answer = command("simulate", "deep.json")
    assert (answer.returncode, answer.stderr.count("\n")) == (2, 1)


def test_a_deep_or_circular_dict_is_refused():
    circular = {}
    circular["a"] = circular
    for parameters in (circular, functools.reduce(lambda inner, _: {"a": [inner]}, range(5000), 1)):
        with pytest.raises(spread.ModelError, match="nested more than 50 deep"):
            spread.load({"growth": {"n": "n"}, "parameters": parameters})


def test_a_number_of_thousands_of_digits_is_refused(command):
    Path("long.toml").write_text("parameters.a = " + "1" * 5000)
    assert "thousands of digits" in command("simulate", "long.toml").stderr
