"""Worker processes, and the Dask client if there is one."""

import multiprocessing
import os
import pickle
import secrets
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor
from contextlib import contextmanager, suppress
from typing import Any

import dask
import dask.system
import loky
import psutil

from ..errors import WARNINGS_TOPIC, Argument, Message, WorkerError, dask_worker, warn

_ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMBA_NUM_THREADS",
    ),
    "1",
)
# glibc would hand each large temporary array back to the system, and fault its pages in again for the next.
# Up to version 2.34 it ignores a threshold for mmap above 32 MiB.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**28)}
_DIED = Message(
    "A worker process died, most likely for lack of memory. Use fewer chains or a shorter taper. With ",
    Argument("checkpoint", ...),
    ", running again resumes from the last checkpoint.",
)


def dask_client() -> Any:
    distributed = sys.modules.get("distributed")
    try:
        return None if distributed is None else distributed.default_client()
    except ValueError:
        return None


@contextmanager
def warnings_from_cluster() -> Iterator[None]:
    """On leaving, raise here each warning that a worker raised for what was computed within."""
    if (client := dask_client()) is None or dask_worker():
        yield
        return
    topic = f"xspatialmcmc-{secrets.token_hex(8)}"
    with dask.annotate(**{WARNINGS_TOPIC: topic}):
        yield
    # A worker sends a task's events before its result, so none is still on its way.
    raised = (pickle.loads(event) for _, event in client.get_events(topic))
    for warning in {str(warning): warning for warning in raised}.values():
        warn(warning.args[0], type(warning))


def is_a_worker() -> bool:
    """Whoever started this process has shared out the cores already."""
    return dask_worker() is not None or multiprocessing.parent_process() is not None


def cores_to_use() -> int:
    return 1 if is_a_worker() else dask.system.CPU_COUNT


def _end_with(parent: int) -> None:
    """Not by getppid, which on Windows goes on naming a parent that has died."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)


def _start_worker(parent: int, prepare: Callable[[], None] | None) -> None:
    """Ctrl-C is for the parent to handle, and a killed parent leaves no worker behind."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    if prepare:
        prepare()


@contextmanager
def processes(count: int, prepare: Callable[[], None] | None = None) -> Iterator[Executor]:
    # loky's workers do not import __main__, so scripts need no guard.
    pool = loky.ProcessPoolExecutor(
        count, initializer=_start_worker, initargs=(os.getpid(), prepare), env=_ONE_THREAD | _KEEP_MEMORY
    )
    try:
        yield pool
    except BaseException as error:
        pool.shutdown(kill_workers=True)
        if isinstance(error, BrokenExecutor):
            raise WorkerError(_DIED) from error
        raise
    pool.shutdown()


@contextmanager
def cluster(client: Any) -> Iterator[Executor]:
    """Dask runs a lost task again, and gives up only on one that keeps killing its workers."""
    executor = client.get_executor(pure=False)
    try:
        yield executor
    except sys.modules["distributed"].KilledWorker as error:
        raise WorkerError(_DIED) from error
    finally:
        executor.shutdown(wait=False)
