"""The thesis's tables: `spread` against an independent program, and that program against the printed values."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spread
from experiments import triatomine as thesis
from tests.published import thesis_program as program

USUAL = 4  # the row of diapause 0.4
TO_THE_DIGIT = {"rtol": 0, "atol": 5e-5}


@functools.cache
def fronts(fecundity):
    """(diapause, step)"""
    return np.array([program.fronts(fecundity, diapause) for diapause in program.DIAPAUSE])


def tables(fecundity):
    """The program's speeds by length of run (Tables 3.1 and 3.2), and by diapause (Annex C)."""
    by_steps = [program.simulated_speed(fronts(fecundity)[USUAL], steps) for steps in program.STEPS]
    return np.array(by_steps), program.simulated_speed(fronts(fecundity), 520)


@pytest.mark.parametrize(("fecundity", "within"), [("slow", TO_THE_DIGIT), ("steep", {"rtol": 2e-3})])
def test_simulated_speeds_are_the_programs(fecundity, within):
    front = spread.simulate(thesis.models()[fecundity], over={"diapause": thesis.DIAPAUSE}).front
    usual, (by_steps, by_diapause) = front.sel(diapause=0.4), tables(fecundity)
    assert_allclose([thesis.thesis_speed(usual, steps) for steps in thesis.STEPS], by_steps, **within)
    assert_allclose(thesis.thesis_speed(front, 520), by_diapause, **within)
    if fecundity == "slow":
        assert_allclose(front.sel(time=[100, 520]), fronts("slow")[:, [100, 520]], rtol=0, atol=1e-6)


@pytest.mark.parametrize(("rates", "changes"), [(program.EXACT, {}), (program.ROUNDED, thesis.ROUNDED_RATES)])
def test_analytic_speeds_are_the_programs(rates, changes):
    growing = program.DIAPAUSE[:-1]
    result = spread.speed(spread.load("triatomine").with_parameters(**changes), over={"diapause": growing})
    assert_allclose(result.speed, [program.minimal_speed(rates, diapause) for diapause in growing], rtol=1e-10)


def test_the_program_gives_table_3_3_up_to_a_diapause_of_a_half():
    """The later rows do not follow from the thesis's own method."""
    speeds, printed = np.array([program.tabulated_speed(p) for p in program.DIAPAUSE[:6]]), np.array(thesis.TABLE_3_3)
    assert_allclose(speeds[[0, 1, 2, 4]], printed[[0, 1, 2, 4]], **TO_THE_DIGIT)
    assert_allclose(speeds, printed[:6], rtol=0, atol=6e-4)


def test_the_program_gives_the_printed_speeds_of_the_slow_fecundity():
    (by_steps, by_diapause), printed = tables("slow"), thesis.TABLES_3_1_AND_3_2["slow"]
    assert_allclose(by_steps[2:], printed[2:], **TO_THE_DIGIT)
    assert by_steps[0] == pytest.approx(printed[0] - 0.6, abs=5e-5)  # 18.3529 was misprinted as 18.9529
    assert by_steps[1] == pytest.approx(printed[1] + 1 / 101, abs=5e-5)  # the fronts differ by one cell
    # The annex contradicts Table 3.1 at 0.4, and exceeds c* at 0.9. The other rows agree to two cells in 261 steps.
    sound = [0, 1, 2, 3, 5, 6, 7, 8, 10]
    assert_allclose(by_diapause[sound], np.array(thesis.ANNEX_C["slow"])[sound], rtol=0, atol=2 / 261)


def test_the_program_is_near_the_printed_speeds_of_the_steep_fecundity():
    """Its formula is inferred, so the last digits cannot agree. The printed speed at 0.9 exceeds c*."""
    by_steps, by_diapause = tables("steep")
    assert_allclose(by_steps, thesis.TABLES_3_1_AND_3_2["steep"], rtol=4e-3)
    assert_allclose(np.delete(by_diapause, 9), np.delete(thesis.ANNEX_C["steep"], 9), rtol=4e-3)
