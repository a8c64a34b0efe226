import itertools
import multiprocessing
import os
import re
import shutil
import time
import warnings
from dataclasses import make_dataclass
from pathlib import Path

import numpy as np
import pytest
from mean_model import MeanExperiment, MeanFit

import truesize as ts
from truesize._storage import fingerprint, storable

OPTIONS = {"effects": [1], "reps": 20_000, "keep_statistics": True, "threads": 1}


def run(fit=None, **options):
    return (fit or MeanFit()).power("mean = 0", **{**OPTIONS, **options})


def done(path):
    with np.load(path) as saved:
        return saved["done"].sum()


def test_a_killed_study_resumes_to_the_same_numbers(tmp_path, monkeypatch):
    path, slow = tmp_path / "study.ckpt", MeanFit(seconds_each=1e-3)
    options = {**OPTIONS, "checkpoint": path}
    child = multiprocessing.get_context("spawn").Process(
        target=slow.power, args=["mean = 0"], kwargs=options
    )
    child.start()
    while child.is_alive() and not (path.exists() and done(path)):
        time.sleep(0.05)
    child.kill()
    child.join()
    saved = done(path)
    assert 0 < saved < 40_000

    slept = []
    monkeypatch.setattr(time, "sleep", slept.append)
    resumed = run(slow, checkpoint=path, threads=2)
    assert sum(slept) == pytest.approx(1e-3 * (40_000 - saved))
    assert resumed.to_json() == run().to_json()
    np.testing.assert_array_equal(resumed.statistics, run().statistics)


def test_a_finished_study_is_read_back_without_work(tmp_path, monkeypatch):
    first = run(checkpoint=tmp_path / "study")
    monkeypatch.delattr(MeanExperiment, "run")
    assert run(checkpoint=str(tmp_path / "study")).to_json() == first.to_json()
    assert os.listdir(tmp_path) == ["study"]


@pytest.mark.parametrize(
    "change",
    [
        {"fit": MeanFit(rows=7)},
        {"seed": 1},
        {"reps": 20_001},
        {"effects": [2]},
        {"truth": {"scale": 2}},
        {"errors": "t"},
        {"methods": "t"},
        {"levels": 0.0123},
        {"alternative": "less"},
        {"keep_statistics": False},
    ],
)
def test_another_studys_file_is_refused_and_kept(tmp_path, change):
    path = tmp_path / "study"
    run(checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ts.TruesizeError, match="another study"):
        run(checkpoint=path, **change)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "spoil",
    [lambda _: b"year,invest\n", lambda b: b[:5000], lambda b: b[:5000] + b"?" + b[5001:]],
)
def test_a_damaged_or_foreign_file_is_refused_and_kept(tmp_path, spoil):
    path = tmp_path / "study"
    run(checkpoint=path)
    path.write_bytes(spoilt := spoil(path.read_bytes()))
    with pytest.raises(ts.TruesizeError, match="damaged"):
        run(checkpoint=path)
    assert path.read_bytes() == spoilt


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    np.savez(tmp_path / "study.npz", truesize_checkpoint=99)
    with pytest.raises(ts.TruesizeError, match="Upgrade"):
        run(checkpoint=tmp_path / "study.npz")


def test_a_bad_path_fails_before_any_work(tmp_path, monkeypatch):
    monkeypatch.delattr(MeanExperiment, "run")
    with pytest.raises(ts.TruesizeError, match="cannot be written"):
        run(checkpoint=tmp_path / "absent" / "study")
    with pytest.raises(ts.TruesizeError, match="not a truesize checkpoint"):
        run(checkpoint=tmp_path)


def test_a_failed_write_leaves_the_last_state(tmp_path, monkeypatch):
    def fsync(_):
        if path.exists():
            raise OSError(28, "No space left on device")

    path = tmp_path / "study"
    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(ts.TruesizeError, match="No space"):
        run(checkpoint=path)
    assert (done(path), os.listdir(tmp_path)) == (0, ["study"])


def test_a_field_added_in_a_later_release_keeps_the_fingerprint():
    def record(*fields):
        return storable("test record")(make_dataclass("Record", fields))

    earlier = fingerprint([record("rows")(6)])
    later = record("rows", ("lags", int, 0))
    assert fingerprint([later(6)]) == earlier != fingerprint([later(6, 1)])


def stored_study(**options):
    t = np.arange(20.0)
    fit = ts.sur([(None, np.c_[t**0, t]), (None, np.c_[t**0, t % 7])], ar1=True)
    truth = {"rho": 0.5, "sigma": [[1, 0.5], [0.5, 1]]}
    slope = ([[0, 1, 0, 0]], [0])
    return fit.power(slope, [0.1], reps=200, methods="analytic", truth=truth, threads=1, **options)


def test_a_checkpoint_of_format_1_still_resumes(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "stored" / "study-1.npz", tmp_path)
    assert done(path) == 200
    assert stored_study(checkpoint=path).to_json() == stored_study().to_json()
    assert done(path) == 400


def test_a_change_to_any_arrays_header_is_refused(tmp_path):
    path = tmp_path / "study"
    run(checkpoint=path, reps=2_000)
    whole = path.read_bytes()
    for match in re.finditer(rb"\), \}|<[fi]8", whole):
        path.write_bytes(whole[: match.end() - 1] + b"4" + whole[match.end() :])
        with pytest.raises(ts.TruesizeError, match="damaged"):
            run(checkpoint=path, reps=2_000)


@pytest.mark.parametrize("refusals", [2, 1000])
def test_a_reader_that_holds_the_file_does_not_stop_the_study(tmp_path, monkeypatch, refusals):
    """On Windows, replacing a file that is open raises PermissionError."""

    def replace(draft, target):
        if path.exists() and next(attempts) < refusals:
            raise PermissionError(13, "Access is denied")
        os.rename(draft, target)

    path, attempts = tmp_path / "study", itertools.count()
    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr(time, "sleep", lambda _: None)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert run(checkpoint=path).to_json() == run().to_json()
    assert any("cannot be replaced" in str(w.message) for w in caught) == (refusals > 2)
    assert (done(path), os.listdir(tmp_path)) == (40_000 * (refusals == 2), ["study"])
