"""Stages for the cells of a grid: coarse to fine on nested lattices, in blocks of a few colours.

Each level adds the cells that halve the spacing of the level above. Its cells are cut into blocks, which
are coloured like a chequerboard along each axis. A block is drawn jointly, given the nearby cells of
coarser levels and earlier colours, so a cell's ancestors lie within a few blocks at each level.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._numerics.jit import compiled_in_place
from ..neighbors.search import Neighbors
from ..neighbors.tree import ABSENT
from .plan import Stage, distinct

# By the number of axes that a block spans, in lattice spacings.
_BLOCK_SIDE = (1, 16, 6, 4)
_HALO_OF_SAME_LEVEL = (0.0, 6.0, 2.0, 2.0)
_HALO_OF_COARSER = (0.0, 10.0, 4.5, 3.4)
_HALO_OF_SITES = (0.0, 8.0, 3.5, 3.0)
_TOP_SPACINGS = (0, 10, 8, 4)  # the most that the reach may span on the coarsest level

# A level this much finer than the data only fills in between cells that already carry all that the data say.
_FILLING_RATIO = 6.0
_FILLING_HALO = 0.72  # times the usual


@dataclass(frozen=True, eq=False)
class _Level:
    step: np.ndarray  # cells between this level's nodes, along each axis
    coarser: np.ndarray | None  # the same for the level above
    block: np.ndarray
    new: np.ndarray  # offsets from a block's corner, in nodes
    earlier: list[np.ndarray]  # the same, for each colour
    size: float
    halo: float
    filling: bool
    flat: bool  # blocks do not span every axis


def _by_axes(table: Sequence[Any], axes: int) -> Any:
    return table[min(axes, len(table) - 1)]


def _colour(blocks: np.ndarray) -> np.ndarray:
    return (blocks & 1) @ (1 << np.arange(blocks.shape[-1]))


@compiled_in_place
def _find_blocks(
    index: np.ndarray,
    strides: np.ndarray,
    span: np.ndarray,
    coarser: np.ndarray,
    first: np.ndarray,
    colours: np.ndarray,
) -> None:
    """Write the first cell and the colour of each cell's block. The colour is ABSENT on the `coarser` lattice."""
    for k in range(len(index)):
        rest = index[k]
        corner = 0
        colour = 0
        is_new = False
        for axis in range(len(strides)):
            cell, rest = divmod(rest, strides[axis])
            block = cell // span[axis]
            # Steps are powers of two, so a mask gives the remainder.
            if coarser[axis] == 0 or cell & (coarser[axis] - 1) != 0:
                is_new = True
            corner += block * span[axis] * strides[axis]
            colour |= (block & 1) << axis
        first[k] = corner
        colours[k] = colour if is_new else ABSENT


def _level(
    step: np.ndarray, coarser: np.ndarray | None, spacing: np.ndarray, live: np.ndarray, data_spacing: float
) -> _Level:
    """`spacing` is the distance between nodes, and `live` marks the axes that still have more than one."""
    least = spacing[live].min() if live.any() else spacing.min()
    spanned = live & (spacing < 2.0 * least)
    axes = int(spanned.sum())
    block = np.where(spanned, _by_axes(_BLOCK_SIDE, axes), 1)
    # Some slack lets cells that are nearly square share a stencil.
    unit = 1.02 * spacing[spanned].prod() ** (1 / axes) if axes else least
    filling = coarser is not None and _FILLING_RATIO * unit < data_spacing
    narrowing = _FILLING_HALO if filling and spanned.all() else 1.0
    wide = narrowing * _by_axes(_HALO_OF_COARSER, axes)
    margin = np.where(live, wide * unit // spacing, 0).astype(int)
    offsets = np.array(
        list(itertools.product(*(range(-m, side + m) for m, side in zip(margin, block, strict=True))))
    )
    gap = np.linalg.norm((offsets - np.clip(offsets, 0, block - 1)) * spacing, axis=1) / unit
    coarse = (
        np.zeros(len(offsets), dtype=bool) if coarser is None else ~(offsets * step % coarser).any(axis=1)
    )
    # With no level above, neighbours of the same level must cover its distance as well.
    near = gap <= (wide if coarser is None else _by_axes(_HALO_OF_SAME_LEVEL, axes))
    earlier = []
    for colour in range(1 << len(step)):
        corner = colour >> np.arange(len(step)) & 1
        drawn = _colour(corner + offsets // block) < colour
        earlier.append(offsets[np.where(coarse, gap <= wide, drawn & near)])
    size, halo = (
        float(np.linalg.norm((block - 1) * spacing)) / 2,
        narrowing * _by_axes(_HALO_OF_SITES, axes) * unit,
    )
    return _Level(
        step, coarser, block, offsets[(gap == 0) & ~coarse], earlier, size, halo, filling, not spanned.all()
    )


def cell_sizes(shape: Sequence[int], locate: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The typical distance between neighbouring cells along each axis of the array."""
    sizes = np.ones(len(shape))
    for axis, length in enumerate(shape):
        if length > 1:
            cells = np.tile(np.array(shape) // 2, (2, 33, 1))
            cells[..., axis] = np.linspace(0, length - 2, 33).astype(int) + np.c_[[0, 1]]
            here, next_ = (locate(np.ravel_multi_index(tuple(side.T), shape)) for side in cells)
            sizes[axis] = np.median(np.linalg.norm(next_ - here, axis=1))
    return sizes


def dense_spacing(sites: Neighbors) -> float:
    """About the distance between sites where they are densest, leaving out the densest tenth."""
    size, axes = sites.points.shape
    count = min(8, size - 1)
    probes = sites.points[:: math.ceil(size / 5000)]
    distances = sites.distances(probes, sites.nearest(probes, count + 1)[:, -1])
    unit_ball = np.pi ** (axes / 2) / math.gamma(axes / 2 + 1)
    return float(np.quantile(distances, 0.1)) * (unit_ball / count) ** (1 / axes)


class Lattice:
    """The hierarchy of a grid whose remainder has no dependence beyond `reach`."""

    def __init__(self, shape: Sequence[int], sizes: np.ndarray, reach: float, data_spacing: float) -> None:
        self._shape, self.size = np.array(shape), math.prod(shape)
        self._strides = np.r_[np.cumprod(self._shape[:0:-1])[::-1], 1].astype(np.int64)
        self._levels: list[_Level] = []
        sizes = np.maximum(sizes, 1e-12 * (sizes.max() or 1.0))  # cells along a pole have no width
        step: np.ndarray | None = np.ones(len(shape), dtype=np.int64)
        while step is not None:
            spacing, live = step * sizes, step < self._shape
            coarser = None
            if live.any() and spacing[live].min() < reach / _by_axes(_TOP_SPACINGS, int(live.sum())):
                # Only the finest axes are thinned, which makes long cells square.
                coarser = np.where(live & (spacing < np.sqrt(2) * spacing[live].min()), 2 * step, step)
            self._levels.append(_level(step, coarser, spacing, live, data_spacing))
            step = coarser

    @property
    def is_fine(self) -> bool:
        """Whether the cells are much smaller than the distance between sites."""
        return self._levels[0].filling

    def _cells(self, index: np.ndarray) -> np.ndarray:
        return np.column_stack(np.unravel_index(index, tuple(self._shape)))

    def _around(self, corners: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """The index of each corner's cell at each offset, or ABSENT off the grid."""
        index = (corners @ self._strides)[:, None] + offsets @ self._strides
        for axis, length in enumerate(self._shape):
            along = corners[:, axis, None] + offsets[:, axis]
            index[(along < 0) | (along >= length)] = ABSENT
        return index

    def stages(self, wanted: np.ndarray) -> list[Stage]:
        """All that must be drawn, in order, to reach these cells. It is found backwards from them."""
        stages, needed = [], wanted
        for level in self._levels:
            corners: list[list[np.ndarray]] = [[] for _ in level.earlier]
            above = [self._sort_out(needed, level, corners)]
            for colour in reversed(range(len(corners))):
                first = self._cells(distinct(corners[colour]))
                if len(first):
                    earlier = self._around(first, level.earlier[colour] * level.step)
                    new = self._around(first, level.new * level.step)
                    exposed = level.flat | (level.coarser is None) | (earlier == ABSENT).any(axis=1)
                    stages.append(Stage(new, earlier, level.size, level.halo, exposed, level.filling))
                    above.append(self._sort_out(distinct([earlier]), level, corners))
            needed = np.concatenate(above)
        return stages[::-1]

    def _sort_out(self, index: np.ndarray, level: _Level, corners: list[list[np.ndarray]]) -> np.ndarray:
        """File the blocks of this level's cells by colour, and return the cells of coarser levels."""
        coarser = 0 * level.step if level.coarser is None else level.coarser
        first = np.empty_like(index)
        colours = np.empty_like(index)
        _find_blocks(index, self._strides, level.step * level.block, coarser, first, colours)
        for colour, filed in enumerate(corners):
            filed.append(first[colours == colour])
        return index[colours == ABSENT]
