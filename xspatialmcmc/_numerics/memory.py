"""Refuse what would not fit in memory before any of it is allocated, and name a setting that would."""

from contextlib import suppress
from pathlib import Path

import psutil

_SHARE_FOR_A_CHAIN = 0.4


def memory_for_a_chain() -> float:
    """In bytes, from this machine's memory or its container's."""
    total = psutil.virtual_memory().total
    with suppress(OSError, ValueError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return _SHARE_FOR_A_CHAIN * total
