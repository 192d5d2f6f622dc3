"""Keep BLAS and OpenMP to one thread while we compute.

Chains and tiles already fill the cores. Threaded BLAS also rounds differently, which would make draws
depend on the machine that they happen to run on.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import numpy as np
from threadpoolctl import LibController, ThreadpoolController

from .cholesky import cholmod
from .parallel import kernel_threads

_lock = threading.Lock()
_limits = ExitStack()
_users = 0


@cache
def _libraries() -> ThreadpoolController:
    cholmod()  # loads its BLAS, so that the search finds it
    return ThreadpoolController()


def _is_limited_by_thread(library: LibController) -> bool:
    return library.internal_api == "mkl" or getattr(library, "threading_layer", None) == "openmp"


@cache
def _blas(by_thread: bool) -> ThreadpoolController:
    found = _libraries().select(user_api="blas").lib_controllers
    return _libraries().select(
        filepath=[one.filepath for one in found if _is_limited_by_thread(one) == by_thread]
    )


@contextmanager
def _serial_in_this_thread() -> Iterator[None]:
    """CHOLMOD asks for four threads outright, so only forbidding parallel regions holds it to one."""
    with ExitStack() as restore:
        for library in _blas(True).lib_controllers:
            restore.callback(library.set_num_threads, library.get_num_threads())
            library.set_num_threads(1)
        for library in _libraries().select(user_api="openmp").lib_controllers:
            runtime = library.dynlib
            if hasattr(runtime, "omp_set_max_active_levels"):
                restore.callback(runtime.omp_set_max_active_levels, runtime.omp_get_max_active_levels())
                runtime.omp_set_max_active_levels(0)
        yield


def _release_control() -> None:
    """threadpoolctl lets no other thread change a limit until the one that did has left a `with` block."""
    with _blas(False).limit():
        pass


@contextmanager
def single_threaded() -> Iterator[None]:
    """Where BLAS's limit belongs to the process, the first thread in sets it and the last one out lifts it."""
    global _users
    with _lock:
        if _users == 0:
            _limits.callback(_blas(False).limit(limits=1).restore_original_limits)
            _release_control()
        _users += 1
    try:
        with _serial_in_this_thread():
            yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limits.close()
                _release_control()


@contextmanager
def computing(threads: int) -> Iterator[None]:
    """With this many threads of our own, and none of BLAS's. Overflow is left to end in a `NumericalError`."""
    with single_threaded(), kernel_threads(threads), np.errstate(all="ignore"):
        yield
