"""The package as a whole: its public names, and which verb takes which model."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.linalg import matrix_power
from scipy.optimize import brentq

import spread

INTERFACE = (Path(__file__).parents[1] / "docs" / "interface.md").read_text(encoding="utf-8")
VERBS = ("speed", "simulate", "equilibria", "threshold", "branches")
RELEASED = """Model ModelError Status __version__ branches equilibria fit_kernels fit_parameters load observed_speed
open_result plot read_table sample save simulate speed speed_function step_function threshold uncertainty"""


def pairings():
    rows = re.findall(r"^\|[^|]+\| `(\w+)` ((?:\|[^|\n]+){5})\|$", INTERFACE, re.MULTILINE)
    cells = [(name, zip(VERBS, answers.split("|")[1:], strict=True)) for name, answers in rows if name != "speed"]
    return [(name, verb, answer.strip()) for name, answers in cells for verb, answer in answers]


def replacing_fecundity(adult=0.98542, juvenile=0.98604, resting=0.99287, maturation=0.02628, diapause=0.4):
    """The weekly fecundity at which a triatomine just replaces itself."""
    matures = juvenile * maturation / (1 - juvenile * (1 - maturation))
    wakes = resting * (1 - diapause) / (1 - resting * diapause)
    return (1 - adult) / adult / (matures * (1 - diapause + diapause * wakes))


def replacing_eggs():
    """The eggs per wet month at which the example `seasons` just replaces itself."""

    def excess(eggs):
        wet, dry = np.array([[0.35, eggs], [0.35, 0.7]]), np.array([[0.3, 0], [0.3, 0.6]])
        return np.linalg.eigvals(matrix_power(dry, 4) @ matrix_power(wet, 8)).real.max() - 1

    return brentq(excess, 0.1, 6)


# A parameter, its range, the threshold in it, and a tolerance. Losses over the ends raise the triatomines' a little.
THRESHOLDS = {
    "ricker": ("r", (1.5, 2.5), 2, 1e-6),
    "triatomine": ("fecundity", (0.01, 0.1), replacing_fecundity(), 3e-3),
    "barrier": ("fecundity", (0.01, 0.1), replacing_fecundity(), 0.04),
    "seasons": ("eggs", (0.1, 6), replacing_eggs(), 1e-6),
    "harvest_effort": ("E", (0.1, 1), 0.5, 1e-6),
    "delayed_logistic": ("tau", (1, 2), np.pi / 2 / 1.2, 1e-6),
    "pulsed_patch": ("p", (0.15, 0.2), 0.16448250, 1e-6),
}


def test_every_released_name_is_still_public():
    assert set(RELEASED.split()) <= set(spread.__all__)


@pytest.mark.parametrize("name", [name for name in spread.__all__ if name != "__version__"])
def test_every_public_name_has_its_row_in_the_manual(name):
    """tests/test_docstrings.py checks what each docstring holds."""
    assert re.search(rf"^(\|.*|A model.*)`(spread\.)?{name}[`(]", INTERFACE, re.MULTILINE)


def test_the_table_of_verbs_is_whole():
    assert len(pairings()) == 9 * len(VERBS)


@pytest.mark.parametrize(("name", "verb", "answer"), pairings())
def test_a_verb_works_or_says_what_to_use(name, verb, answer):
    model = spread.load(name)
    parameter, interval, known, tolerance = THRESHOLDS.get(name) or (next(iter(model.parameters)), (1, 2), None, None)
    arguments = (parameter, interval) if verb in ("threshold", "branches") else ()
    if answer == "no":
        with pytest.raises(spread.ModelError, match=rf"\buse ({'|'.join(VERBS)})\b"):
            getattr(spread, verb)(model, *arguments)
        return
    result = getattr(spread, verb)(model, *arguments)
    has_no_one_speed = (name, verb) == ("barrier", "speed")
    assert result["status"] == (spread.Status.NOT_FOUND if has_no_one_speed else spread.Status.OK)
    if arguments:
        assert np.isclose(result["threshold"], known, rtol=tolerance, atol=0).any()
    else:
        assert np.isfinite(result[{"speed": "growth_rate", "simulate": "final", "equilibria": "state"}[verb]]).all()
