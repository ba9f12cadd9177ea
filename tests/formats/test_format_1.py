"""What the first release stored still opens. format_1/calls.toml says how each file was made."""

import functools
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import spread

FORMAT_1 = Path(__file__).parent / "format_1"
MADE_BY = tomllib.loads((FORMAT_1 / "calls.toml").read_text(encoding="utf-8"))

REUSED, CORRECTED, RESHAPED = None, "corrects the method", "other variables or grids"
# What becomes of each checkpoint's sets. A change to a job's numbers needs a higher `Job.revision`, and CORRECTED here.
FATES = {
    "speed_constant": REUSED,
    "speed_sensitivities": REUSED,
    "speed_cycle": REUSED,
    "speed_random_years": REUSED,
    "speed_habitat": CORRECTED,
    "speed_periodic_habitat": CORRECTED,
    "speed_diffusion": CORRECTED,
    "simulate_no_space": REUSED,
    "simulate_line": CORRECTED,
    "simulate_plane": REUSED,
    "simulate_random_years": REUSED,
    "simulate_patches": CORRECTED,
    "simulate_diffusion": CORRECTED,
    "equilibria": REUSED,
    "equilibria_pulsed": CORRECTED,
    "threshold_steady": REUSED,
    "threshold_habitat": CORRECTED,
    "branches": REUSED,
    "uncertainty": REUSED,
}


def call(name, **options):
    made_by = MADE_BY["calls"][name]
    model = spread.Model(**MADE_BY["models"][made_by["model"]])
    verb = getattr(spread, made_by["verb"])
    if verb is spread.uncertainty:
        verb = functools.partial(verb, spread.speed)
    return verb(model, *made_by.get("arguments", ()), **made_by["keywords"], **options)


def spans_in(folder):
    return {path.name: path.read_bytes() for path in sorted(folder.glob("*.npz"))}


def assert_same_numbers(found, expected):
    assert set(found.variables) == set(expected.variables)
    for name, variable in expected.variables.items():
        if variable.dtype.kind in "fc":
            np.testing.assert_allclose(found[name], variable, rtol=1e-6, atol=1e-9, err_msg=name)
        else:
            np.testing.assert_array_equal(found[name], variable, err_msg=name)


def test_every_stored_checkpoint_has_its_call_and_its_fate():
    assert {path.name for path in (FORMAT_1 / "checkpoints").iterdir()} == set(MADE_BY["calls"]) == set(FATES)


@pytest.mark.parametrize("name", FATES)
def test_a_checkpoint_gives_todays_result_whether_complete_or_not(name, tmp_path, caplog):
    """The sets of the removed file are computed afresh, so the two results compare the release with today."""
    results = []
    for removed in (0, 1):
        folder = shutil.copytree(FORMAT_1 / "checkpoints" / name, tmp_path / str(removed))
        for span in list(spans_in(folder))[:removed]:
            (folder / span).unlink()
        stored = spans_in(folder)
        assert len(stored) == 2 - removed
        caplog.clear()
        results.append(call(name, checkpoint=folder))
        notices = [message for message in caplog.messages if message.startswith("checkpoint:")]
        untouched = stored.items() & spans_in(folder).items()
        if FATES[name] is REUSED:
            assert not notices and untouched == stored.items()
        else:
            assert len(notices) == 1 and FATES[name] in notices[0] and not untouched
    assert_same_numbers(*results)


def test_a_checkpoint_resumes_with_the_model_of_a_stored_result(tmp_path):
    folder = shutil.copytree(FORMAT_1 / "checkpoint", tmp_path / "checkpoint")
    stored = spans_in(folder)
    result = spread.speed(spread.load(FORMAT_1 / "result.nc"), over={"diapause": [0.4, 1, 2]}, checkpoint=folder)
    assert result.speed[0] == pytest.approx(19.7356, abs=5e-5)
    assert result.status.values.tolist() == [spread.Status.OK, spread.Status.NO_GROWTH, spread.Status.INVALID]
    assert (spans_in(folder) == stored) == (FATES["speed_constant"] is REUSED)


def test_a_seed_gives_the_years_that_it_gave():
    stored = spread.open_result(FORMAT_1 / "random_years.nc")
    again = spread.simulate(spread.load(stored), over={"R": stored.R.values})
    assert not np.allclose(*stored.final.isel(R=0))  # the replicates met different years
    np.testing.assert_allclose(again.final, stored.final, rtol=1e-6, atol=1e-12)
