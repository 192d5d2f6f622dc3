"""Limits, threads and workers on machines other than this one, as far as a mock can show them."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

import xspatialmcmc as xsm
from xspatialmcmc._numerics import memory, threads
from xspatialmcmc.api import workers


@pytest.mark.parametrize(
    ("own", "name"),
    [
        ("0::/slurm/job/step", "slurm/job/memory.max"),
        ("4:cpu,memory:/slurm/job", "memory/slurm/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_a_cgroup_above_ours_counts(own, name, tmp_path, monkeypatch):
    (tmp_path / name).parent.mkdir(parents=True)
    for path, text in {name: "123456\n", "memory.max": "max\n", "own": own}.items():
        (tmp_path / path).write_text(text)
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    assert memory.memory_limit() == 123456


def test_a_blas_whose_limit_belongs_to_the_thread_is_limited_in_each(monkeypatch):
    limits, real = threading.local(), threads._blas
    mkl = SimpleNamespace(
        get_num_threads=lambda: getattr(limits, "count", 8),
        set_num_threads=lambda count: setattr(limits, "count", count),
    )
    monkeypatch.setattr(
        threads,
        "_blas",
        lambda by_thread: SimpleNamespace(lib_controllers=[mkl]) if by_thread else real(False),
    )

    def inside_and_after():
        with threads.single_threaded():
            inside = mkl.get_num_threads()
        return inside, mkl.get_num_threads()

    with threads.single_threaded(), ThreadPoolExecutor(1) as pool:
        assert pool.submit(inside_and_after).result() == (1, 8)


def test_a_worker_sees_its_parent_die_though_getppid_never_changes(monkeypatch):
    parent, ended = (
        subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE),
        threading.Event(),
    )
    monkeypatch.setattr(os, "getppid", lambda: parent.pid)
    monkeypatch.setattr(os, "_exit", lambda code: ended.set())
    threading.Thread(target=workers._end_with, args=(parent.pid,), daemon=True).start()
    assert not ended.wait(0.1)
    parent.communicate(b"\n")
    assert ended.wait(30)


@pytest.mark.parametrize(("cap", "source"), [("address_limit", "ulimit -v"), ("_group_limits", "container")])
def test_work_that_a_cap_has_no_room_for_is_refused(cap, source, ds, plain_fit, monkeypatch):
    monkeypatch.setattr(memory, cap, lambda: 10**8 if cap == "address_limit" else [10**8])
    with pytest.raises(xsm.InputError, match=f"memory to fit 80 rows, but .*{source}.* allows 0.10 GB"):
        ds.nsgp.fit("value")
    with pytest.raises(xsm.InputError, match="memory to predict"):
        plain_fit.nsgp.map(ds)
