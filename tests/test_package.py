"""The package as a whole: its layers, its public names, and which verb takes which model."""

import re
from pathlib import Path

import pytest

import spread

ROOT = Path(__file__).parents[1]
INTERFACE = (ROOT / "docs" / "interface.md").read_text(encoding="utf-8")
VERBS = ("speed", "simulate", "equilibria", "threshold", "branches")
RANGES = {"ricker": ("r", (1.5, 2.5)), "delayed_logistic": ("tau", (1, 2)), "pulsed_patch": ("p", (0.15, 0.2))}


def pairings():
    rows = re.findall(r"^\|[^|]+\| `(\w+)` ((?:\|[^|\n]+){5})\|$", INTERFACE, re.MULTILINE)
    cells = [(name, zip(VERBS, answers.split("|")[1:], strict=True)) for name, answers in rows if name != "speed"]
    return [(name, verb, answer.strip()) for name, answers in cells for verb, answer in answers]


@pytest.mark.parametrize("name", [name for name in spread.__all__ if name != "__version__"])
def test_every_public_name_exists_and_is_documented(name):
    assert getattr(spread, name).__doc__
    assert re.search(rf"`(spread\.)?{name}\b", INTERFACE)


def test_the_table_of_verbs_is_whole():
    assert len(pairings()) == 9 * len(VERBS)


@pytest.mark.parametrize(("name", "verb", "answer"), pairings())
def test_a_verb_works_or_says_what_to_use(name, verb, answer):
    model = spread.load(name)
    first, value = next(iter(model.parameters.items()))
    arguments = RANGES.get(name, (first, (value, 1.1 * value))) if verb in ("threshold", "branches") else ()
    if answer == "no":
        with pytest.raises(spread.ModelError, match=rf"\buse ({'|'.join(VERBS)})\b"):
            getattr(spread, verb)(model, *arguments)
        return
    result = getattr(spread, verb)(model, *arguments)
    expected = {"speed": "growth_rate", "simulate": "final", "equilibria": "state", "branches": "state"}
    assert result["status"].item() in (spread.Status.OK, spread.Status.NOT_FOUND)
    assert "threshold" in result if verb == "threshold" else result[expected[verb]].notnull().any()
