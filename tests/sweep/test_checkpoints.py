import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import spread
from spread._study.study import Study
from spread._sweep import threads
from tests.support import toys


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix != ".lock"}


def rows_of(path):
    return set(range(*map(int, path.stem.partition("sets")[2].split("-"))))


def resume(folder, **fields):
    """Finish the toy sweep, check its answer, and give the rows that had to be computed."""
    seen = set()
    result = toys.run(toys.job(toys.add_noting_rows, seen, **fields), checkpoint=folder)
    np.testing.assert_array_equal(result["total"], toys.EXPECTED)
    return seen


@pytest.mark.parametrize(("cores", "chunk"), [(1, 4), (5, 4), (2, 16), (2, 3)])
def test_an_interrupted_run_carries_on_with_any_cores_and_chunks(tmp_path, monkeypatch, cores, chunk):
    monkeypatch.setattr(threads, "core_count", lambda: 1)
    with pytest.raises(KeyboardInterrupt):
        toys.run(toys.job(toys.add_until, 60, KeyboardInterrupt()), checkpoint=tmp_path)
    kept = set().union(*map(rows_of, tmp_path.glob("*.npz")))
    assert len(kept) >= 36
    monkeypatch.setattr(threads, "core_count", lambda: cores)
    assert resume(tmp_path, cpu_chunk=chunk) == set(range(77)) - kept
    assert resume(tmp_path) == set()


def test_a_slow_chunk_is_stored_by_itself(tmp_path, monkeypatch):
    monkeypatch.setattr(threads.Threads, "least_seconds", 0.001)
    toys.run(toys.job(lambda chunk: time.sleep(0.02) or toys.add(chunk)), checkpoint=tmp_path)
    assert sorted(len(rows_of(path)) for path in tmp_path.glob("*.npz")) == [1] + [4] * 19


def flip_a_number(path, other):
    data = bytearray(path.read_bytes())
    data[data.index(np.float64(10.5).tobytes())] ^= 1
    path.write_bytes(data)


def pickle_into(path, other):
    with np.load(path) as archive:
        arrays = dict(archive)
    np.savez(path, **arrays | {"total": arrays["total"].astype(object)})


@pytest.mark.parametrize(
    "damage",
    [
        flip_a_number,
        pickle_into,
        lambda path, other: path.write_bytes(path.read_bytes()[:-30]),
        lambda path, other: path.write_bytes(b""),
        lambda path, other: path.unlink(),
        lambda path, other: shutil.copy(other, path),
    ],
)
def test_only_a_damaged_file_is_computed_again(tmp_path, damage):
    resume(tmp_path)
    first, second = sorted(tmp_path.glob("*.npz"))[:2]
    damage(first, second)
    assert resume(tmp_path) == rows_of(first)


def test_a_lost_manifest_loses_no_work_and_admits_no_stranger(tmp_path):
    resume(tmp_path)
    (tmp_path / "checkpoint.json").write_text('{"form')
    before = contents(tmp_path)
    with pytest.raises(spread.ModelError, match="damaged or foreign"):
        toys.run(identity="another", checkpoint=tmp_path)
    assert contents(tmp_path) == before
    assert resume(tmp_path) == set()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"identity": "another"}, "another model"),
        ({"over": toys.OVER | {"b": toys.OVER["b"] + 1e-15}}, "other parameter sets"),
        ({"over": dict(reversed(toys.OVER.items()))}, "other parameter sets"),
        ({"precision": "float32"}, "another precision"),
    ],
)
def test_another_runs_checkpoint_is_refused_and_left_whole(tmp_path, change, message):
    resume(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(spread.ModelError, match=message):
        toys.run(checkpoint=tmp_path, **change)
    assert contents(tmp_path) == before


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "checkpoint.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(spread.ModelError, match=r"format 2.*upgrade"):
        toys.run(checkpoint=tmp_path)


def as_the_first_release_wrote(folder):
    for path in folder.glob("*.npz"):
        with np.load(path) as archive:
            arrays = {name: archive[name] for name in archive.files if name not in ("_revision", "_version")}
        np.savez(path, **arrays)


# What an earlier version gave in place of the toy's arrays, and what the notice then says.
EARLIER = {
    "variable lacking": (lambda arrays: {k: v for k, v in arrays.items() if k != "pair"}, 0, "grids (pair)"),
    "variable dropped": (lambda arrays: arrays | {"z": arrays["total"]}, 0, "grids (z)"),
    "other shape": (lambda arrays: arrays | {"pair": arrays["pair"][:, :1]}, 0, "grids (pair)"),
    "other type": (lambda arrays: arrays | {"total": arrays["total"].astype(int)}, 0, "grids (total)"),
    "wrong numbers": (lambda arrays: arrays | {"total": -arrays["total"]}, 1, "corrects the method"),
}


@pytest.mark.parametrize("is_complete", [True, False])
@pytest.mark.parametrize("change", EARLIER)
def test_sets_that_an_earlier_version_gave_otherwise_are_computed_again(tmp_path, caplog, change, is_complete):
    finish, revision, reason = EARLIER[change]
    toys.run(toys.job(finish=finish, cpu_chunk=3), checkpoint=tmp_path)
    as_the_first_release_wrote(tmp_path)
    if not is_complete:
        sorted(tmp_path.glob("*.npz"))[1].unlink()
    stored = sum(len(rows_of(path)) for path in tmp_path.glob("*.npz"))
    assert resume(tmp_path, revision=revision) == set(range(77))
    (notice,) = caplog.messages
    assert f"{stored} set(s) in {tmp_path} will be computed again" in notice and reason in notice
    assert sorted(row for path in tmp_path.glob("*.npz") for row in rows_of(path)) == list(range(77))
    assert resume(tmp_path, revision=revision) == set()
    assert len(caplog.messages) == 1


@pytest.mark.parametrize("change", ["other shape", "wrong numbers"])
def test_outdated_files_outlive_an_interruption_and_are_never_used(tmp_path, monkeypatch, change):
    finish, revision, _ = EARLIER[change]
    monkeypatch.setattr(threads, "core_count", lambda: 1)
    toys.run(toys.job(finish=finish, cpu_chunk=3), checkpoint=tmp_path)
    as_the_first_release_wrote(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        toys.run(toys.job(toys.add_until, 60, KeyboardInterrupt(), revision=revision), checkpoint=tmp_path)
    after = contents(tmp_path)
    renewed = {row for name in after if after[name] != before.get(name) for row in rows_of(Path(name))}
    assert len(renewed) >= 36
    assert before.keys() <= after.keys()
    first_chunk = {0, 1, 2, 3}  # it may be computed again, to see which shapes are right
    assert resume(tmp_path, revision=revision) - first_chunk == set(range(77)) - renewed


def test_an_earlier_versions_sets_are_used_if_one_chunk_shows_that_they_fit(tmp_path, caplog):
    toys.run(
        toys.job(finish=lambda arrays: arrays | {"first_of_chunk": -arrays["status"] - np.int64(1)}),
        checkpoint=tmp_path,
    )
    as_the_first_release_wrote(tmp_path)
    before = contents(tmp_path)
    assert resume(tmp_path) == {0, 1, 2, 3}
    assert (toys.run(checkpoint=tmp_path)["first_of_chunk"] == -1).all()
    assert contents(tmp_path) == before
    assert not caplog.messages


def test_corrected_sets_are_not_replaced_by_an_earlier_version(tmp_path):
    resume(tmp_path, revision=2)
    before = contents(tmp_path)
    with pytest.raises(spread.ModelError, match="corrects this one; upgrade"):
        resume(tmp_path, revision=1)
    assert contents(tmp_path) == before


def test_a_checkpoint_in_use_is_refused(tmp_path):
    def compute(chunk):
        with pytest.raises(spread.ModelError, match="in use by another run"):
            toys.run(checkpoint=tmp_path)
        return toys.add(chunk)

    toys.run(toys.job(compute), checkpoint=tmp_path)
    assert resume(tmp_path) == set()


@pytest.mark.parametrize(("name", "message"), [("file", "is a file"), ("file/folder", "cannot be written")])
def test_an_unusable_folder_is_refused_before_any_work(tmp_path, name, message):
    (tmp_path / "file").touch()
    seen = set()
    with pytest.raises(spread.ModelError, match=message):
        toys.run(toys.job(toys.add_noting_rows, seen), checkpoint=tmp_path / name)
    assert not seen


def test_a_full_disk_stops_the_run_and_spoils_nothing(tmp_path, full_disk):
    resume(tmp_path)
    lost = min(tmp_path.glob("*.npz"))
    lost.unlink()
    before = contents(tmp_path)
    with full_disk(500), pytest.raises(spread.ModelError, match=r"cannot be written.*same command carries on"):
        resume(tmp_path)
    assert contents(tmp_path) == before
    assert resume(tmp_path) == rows_of(lost)


def test_a_checkpoint_belongs_to_its_model_whatever_the_title(tmp_path):
    def verb(model, scale):
        study = Study("toy", model, {"diapause": [0.1, 0.2]}, {"checkpoint": tmp_path})
        return study.run(toys.job(lambda chunk: {"y": scale * chunk.swept["diapause"]}))["y"].tolist()

    model = spread.load("triatomine")
    assert verb(model, 10) == [1, 2]
    assert verb(model.replace(title="Renamed"), 0) == [1, 2]
    with pytest.raises(spread.ModelError, match="another model"):
        verb(model.with_parameters(lifetime_eggs=300), 10)


@pytest.mark.skipif(os.name != "posix", reason="sends SIGKILL")
def test_after_kill_9_the_same_command_gives_the_unbroken_result(command, tmp_path):
    sweep = ["speed", "triatomine", "--over", "diapause=0:0.99:0.01", "--over", "lifetime_eggs=log:1:1000:2000"]
    assert command(*sweep, "--out", "unbroken.nc").returncode == 0
    sweep += ["--checkpoint", "kept", "--out", "resumed.nc"]
    # The run stalls at its fourth file, so that the kill finds it unfinished on any machine.
    script = """
import itertools, time, numpy as np
from spread._cli.main import main
from spread._sweep import runner
runner._MOST_SETS_PER_TASK = 1  # a file for each chunk
save, calls = np.savez, itertools.count()
np.savez = lambda *a, **k: (save(*a, **k), next(calls) < 3 or (print("stalled", flush=True), time.sleep(600)))
main()
"""
    with subprocess.Popen([sys.executable, "-c", script, *sweep], stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "stalled\n"
            assert "in use by another run" in command(*sweep).stderr
        finally:
            process.kill()
    kept = {path: path.stat().st_mtime_ns for path in (tmp_path / "kept").glob("part*.npz")}
    assert len(kept) == 3
    assert not (tmp_path / "resumed.nc").exists()
    assert "200,000 sets: " in command(*sweep).stdout
    assert {path: path.stat().st_mtime_ns for path in kept} == kept
    assert not list((tmp_path / "kept").glob(".*"))
    xr.testing.assert_identical(spread.open_result("resumed.nc"), spread.open_result("unbroken.nc"))
