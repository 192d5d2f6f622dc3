"""How much memory a run may count on, so that what would not fit is refused before any of it is allocated."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

from ..errors import InputError
from .address_space import address_limit

_SHARE_FOR_A_CHAIN = 0.4
_RESIDENT_TO_FIT, _RESERVED_TO_FIT, _BYTES_A_ROW = 150e6, 300e6, 2500
_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _limit_files() -> Iterator[Path]:
    """Of this process's cgroup and of all above it, in either version. Slurm sets its limit on one of those."""
    lines = ["0::/", "0:memory:/"]
    with suppress(OSError):
        lines += _OWN_GROUPS.read_text().splitlines()
    for line in lines:
        _, controllers, group = line.split(":", 2)
        own = PurePosixPath(group.lstrip("/"))
        for folder in (own, *own.parents):
            if not controllers:
                yield _GROUPS / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield _GROUPS / "memory" / folder / "memory.limit_in_bytes"


def _group_limits() -> list[int]:
    limits = []
    for path in _limit_files():
        with suppress(OSError, ValueError):  # "max" stands for none
            limits.append(int(path.read_text()))
    return limits


def memory_limit() -> int:
    """In bytes: the least of this machine's memory, its container's or job's, and `ulimit -v`."""
    limits = [psutil.virtual_memory().total, *_group_limits(), address_limit() or 0]
    return min(limit for limit in limits if limit > 0)


def memory_for_a_chain() -> float:
    return _SHARE_FOR_A_CHAIN * memory_limit()


def require_memory(resident: float, reserved: float, purpose: str) -> None:
    """Refuse work that needs so many more bytes than a cap leaves.

    LLVM, BLAS and Arrow abort or hang when an allocation fails, and a container's kernel kills without a word, so
    a `MemoryError` cannot be counted on.
    """
    used = psutil.Process().memory_info()
    private = used.rss - getattr(used, "shared", 0)  # the kernel can drop the pages of libraries
    caps = [(limit, private + resident, "its container or job") for limit in _group_limits()]
    caps += [(limit, used.vms + reserved, "ulimit -v")] if (limit := address_limit()) else []
    for limit, needed, source in caps:
        if 0 < limit < needed:
            raise InputError(
                f"This process needs about {needed / 1e9:.2f} GB of memory {purpose}, but {source} allows "
                f"{limit / 1e9:.2f} GB. Raise that limit."
            )


def require_memory_to_fit(rows: int) -> None:
    arrays = _BYTES_A_ROW * rows
    require_memory(_RESIDENT_TO_FIT + arrays, _RESERVED_TO_FIT + arrays, f"to fit {rows:,} rows")


def require_memory_to_predict(rows: int) -> None:
    """That takes about half of what fitting does."""
    arrays = _BYTES_A_ROW * rows
    require_memory(
        (_RESIDENT_TO_FIT + arrays) / 2, (_RESERVED_TO_FIT + arrays) / 2, f"to predict from {rows:,} rows"
    )
