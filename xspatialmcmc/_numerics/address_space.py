"""Under `ulimit -v`, importing this keeps libraries from reserving far more than they use.

That limit counts reservations too. Arrow's allocator reserves a gigabyte, and glibc 64 MB for each thread.
"""

import ctypes
import os
from contextlib import suppress

import psutil

_M_ARENA_MAX = -8  # from glibc's malloc.h


def address_limit() -> int | None:
    """In bytes."""
    limit = psutil.Process().rlimit(psutil.RLIMIT_AS)[0] if hasattr(psutil, "RLIMIT_AS") else 0
    return limit if 0 < limit < 2**62 else None


if address_limit():
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
