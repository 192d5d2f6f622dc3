"""Refuse what would not fit in memory before any of it is allocated, and name a setting that would."""

import math
from contextlib import suppress
from pathlib import Path

import psutil
from scipy.spatial import cKDTree

from ..covariance.taper import entries_per_row, length_for_entries
from ..errors import InputError
from ..geo.frame import Frame

_SHARE_FOR_A_CHAIN = 0.4


def memory_for_a_chain() -> float:
    """In bytes, from this machine's memory or its container's."""
    total = psutil.virtual_memory().total
    with suppress(OSError, ValueError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return _SHARE_FOR_A_CHAIN * total


def refuse_beyond_memory(what: str, count: int, bytes_each: float, setting: str) -> None:
    if count * bytes_each > memory_for_a_chain():
        raise InputError(
            f"{what} would take about {count * bytes_each / 1e9:,.0f} GB for each chain, too much for memory. "
            f"Use {setting.format(int(0.9 * memory_for_a_chain() / bytes_each))} or less."
        )


def taper_bytes(sites: int, entries: float, dimension: int) -> float:
    """The pattern, and the Cholesky factor with the fill of nested dissection."""
    fill = (entries, 0.27 * entries * math.log2(sites), 0.8 * entries ** (2 / 3) * sites ** (1 / 3))[
        dimension - 1
    ]
    return sites * (40 * entries + 28 * min(max(fill, entries / 2), sites / 2))


def check_taper(tree: cKDTree, length: float, frame: Frame) -> None:
    entries, dimension = entries_per_row(tree, length), 2 if frame.radius else tree.m
    needed, fewer = taper_bytes(tree.n, entries, dimension), entries
    if needed <= memory_for_a_chain():
        return
    while taper_bytes(tree.n, fewer, dimension) > 0.8 * memory_for_a_chain():
        fewer *= 0.9
    raise InputError(
        f"A taper of {length:g} ({frame.unit}) links each of {tree.n:,} sites to {entries:,.0f} "
        "others. That takes about "
        f"{needed / 1e9:,.0f} GB for each chain, too much for memory. Use remainder='vecchia', or a length near "
        f"{length_for_entries(tree, min(fewer, 150)):.3g}."
    )
