"""Real processes are killed and interrupted here."""

import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr

import xspatialmcmc as xsm
from xspatialmcmc.api import chains

from ..helpers import count_calls, crude_surrogate, quick_fit, survey, unit_survey

RUN = {"sampler": "hmc", "chains": 2, "tune": 20, "knots": "random"}
SCRIPT = f"""
import os, signal, sys, zipfile
import dask.system
from tests.helpers import quick_fit, survey
from xspatialmcmc.api import chains
from xspatialmcmc.results import checkpoint

folder, mode = sys.argv[1:]
dask.system.CPU_COUNT, chains._SEGMENT_SECONDS, checkpoint._LEAST_PAUSE = 2, 0.05, 0.0
signal.signal(signal.SIGINT, signal.default_int_handler)
write, take = zipfile.ZipFile.writestr, chains._Run.take

def announce(run, k, segment):
    take(run, k, segment)
    if all(len(chain.kept) > 8 for chain in run.chains):
        open(folder + "/sampling", "w").close()

def die_halfway(archive, name, data):
    if mode == "while writing" and name == "numbers.f8" and os.path.exists(folder + "/sampling"):
        archive.fp.write(data[: len(data) // 2])
        archive.fp.flush()
        os.kill(os.getpid(), signal.SIGKILL)
    write(archive, name, data)

zipfile.ZipFile.writestr, chains._Run.take = die_halfway, announce
quick_fit(survey(), draws=100_000, checkpoint=folder + "/run", **{RUN}).nsgp.save(folder + "/partial.nc")
"""


def assert_same_draws(first, second):
    for group in ("posterior", "knots", "sample_stats"):
        xr.testing.assert_identical(first[group].to_dataset(), second[group].to_dataset())


def wait_for(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture(scope="module")
def unbroken():
    return quick_fit(survey(), draws=150, **RUN)


@pytest.mark.parametrize(
    "mode",
    [
        pytest.param("killed", marks=pytest.mark.slow),
        pytest.param("while writing", marks=pytest.mark.slow),
        pytest.param("dead worker", marks=pytest.mark.slow),
        "Ctrl-C",
    ],
)
def test_a_stopped_run_resumes_to_the_draws_of_an_unbroken_one(unbroken, mode, tmp_path, monkeypatch):
    command, root = [sys.executable, "-c", SCRIPT, tmp_path, mode], Path(__file__).parents[2]
    with (tmp_path / "log").open("w") as log:
        run = psutil.Popen(command, cwd=root, stderr=log, start_new_session=True)
    try:
        wait_for((tmp_path / "sampling").exists, 240)
        workers = (
            []
            if mode == "while writing"
            else [child for child in run.children() if "LokyProcess" in str(child.cmdline())]
        )
        if mode == "Ctrl-C":
            os.killpg(run.pid, signal.SIGINT)
        elif workers:
            (run if mode == "killed" else workers[0]).kill()
        wait_for(lambda: all(map(is_gone, workers)), 10)
        status = run.wait(30)
    finally:
        if not is_gone(run):
            os.killpg(run.pid, signal.SIGKILL)

    said = (tmp_path / "log").read_text()
    if mode == "Ctrl-C":
        assert (status, "interrupted" in said, "Traceback" in said) == (0, True, False)
        so_far = xsm.open_fit(tmp_path / "partial.nc").isel(draw=slice(9))
        np.testing.assert_array_equal(so_far["posterior"]["beta"], unbroken["posterior"]["beta"][:, :9])
    elif mode == "dead worker":
        assert "A worker process died" in said
    else:
        assert status == -signal.SIGKILL
        assert (tmp_path / ".run.partial").exists() or mode == "killed"
    monkeypatch.setattr(chains, "_SECONDS_TO_START_WORKERS", np.inf)
    segments = count_calls(monkeypatch, chains, "advance")
    assert_same_draws(quick_fit(survey(), draws=150, checkpoint=tmp_path / "run", **RUN), unbroken)
    assert all(state.iteration > 0 for _, state, *_ in segments)


@pytest.mark.parametrize(
    "options",
    [
        {"sampler": "metropolis", "tune": 300},
        {"sampler": "hmc", "tune": 24, "knots": "random"},
        {"sampler": "hmc", "tune": 8, "remainder": "vecchia"},
    ],
)
def test_stopping_after_every_segment_changes_no_draw(options, tmp_path, monkeypatch):
    ds, advance = unit_survey(2, 520 if "remainder" in options else 40), chains.advance
    options = options | {"covariance": xsm.Matern(basis=2), "thin": 2, "chains": 2}
    monkeypatch.setattr(chains, "_SECONDS_TO_START_WORKERS", np.inf)
    with crude_surrogate():
        expected = quick_fit(ds, draws=6, **options)

        def stop_soon(job, state, seconds, threads):
            if len(segments) % (job.iterations // 3) == 0:
                raise MemoryError
            return advance(job, state, 0, threads)

        with monkeypatch.context() as patch:
            patch.setattr(chains, "advance", stop_soon)
            segments = count_calls(patch, chains, "advance")
            for _ in range(4):
                with pytest.raises(MemoryError):
                    quick_fit(ds, draws=3, checkpoint=tmp_path / "run", **options)
        quick_fit(ds, draws=3, checkpoint=tmp_path / "run", **options)
        assert_same_draws(quick_fit(ds, draws=6, checkpoint=tmp_path / "run", seed=None, **options), expected)
        fewer = quick_fit(ds, draws=2, checkpoint=tmp_path / "run", **options)
    np.testing.assert_array_equal(fewer["posterior"]["beta"], expected["posterior"]["beta"][:, :2])


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 2}, "seed"),
        ({"tune": 61}, "tune"),
        ({"covariates": "height"}, "data"),
        ({"remainder": xsm.Taper(300)}, "remainder"),
        ({}, "data"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused_and_kept(ds, change, named, tmp_path):
    quick_fit(ds, checkpoint=tmp_path / "run")
    before = (tmp_path / "run").read_bytes()
    with pytest.raises(xsm.InputError, match=f"other {named}"):
        quick_fit(
            ds if change else ds.assign(value=ds["value"] + 1e-9), checkpoint=tmp_path / "run", **change
        )
    assert (tmp_path / "run").read_bytes() == before


def test_a_checkpoint_knows_its_crs(ds, tmp_path):
    quick_fit(ds.drop_vars("spatial_ref"), checkpoint=tmp_path / "run")
    with pytest.raises(xsm.InputError, match="other CRS"):
        quick_fit(ds, checkpoint=tmp_path / "run")


def test_another_file_is_not_taken_for_a_checkpoint(ds, tmp_path):
    (tmp_path / "notes").write_text("precious")
    with pytest.raises(xsm.InputError, match="no checkpoint"):
        quick_fit(ds, checkpoint=tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "precious"


def test_a_full_disk_is_reported_and_the_last_checkpoint_survives(ds, tmp_path):
    quick_fit(ds, checkpoint=tmp_path / "run")
    (tmp_path / ".run.partial").symlink_to("/dev/full")
    with pytest.raises(OSError, match="could not be written: No space.*intact"):
        quick_fit(ds, draws=9, checkpoint=tmp_path / "run")
    assert_same_draws(quick_fit(ds, draws=9, checkpoint=tmp_path / "run"), quick_fit(ds, draws=9))


def test_ctrl_c_before_any_draw_is_passed_on(ds, monkeypatch):
    monkeypatch.setattr(
        "xspatialmcmc.api.run.run_chains", lambda *args: signal.default_int_handler(signal.SIGINT, None)
    )
    with pytest.raises(KeyboardInterrupt):
        quick_fit(ds)
