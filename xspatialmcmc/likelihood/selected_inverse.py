"""The entries of A⁻¹ on the pattern of A, from its Cholesky factor (Takahashi, Fagan and Chen, 1973).

The factor's columns are taken in panels that share their rows. With J a panel's columns, I its further
rows and Y = L_IJ L_JJ⁻¹,

    Z_IJ = -Z_II Y,    Z_JJ = (L_JJ L_JJ')⁻¹ - Y' Z_IJ.

Z_II lies within the parent panel's dense block, so the recursion runs from the root down in matrix products.
"""

from typing import NamedTuple

import numpy as np

from ..model.dense import invert_upper
from ..model.jit import compiled
from ..model.simd import LANES, at

_PANEL = 48  # wider ones would spend longer inverting their triangle than they save in copying


class Panels(NamedTuple):
    """Column j of the factor is values[start[j] : stop[j]]: the first of its panel's rows from j on."""

    first: np.ndarray  # each panel's first column, then the size of the matrix
    row_start: np.ndarray
    rows: np.ndarray
    start: np.ndarray
    stop: np.ndarray


def _panels(first: np.ndarray, rows: list[np.ndarray], start: np.ndarray, stop: np.ndarray) -> Panels:
    arrays = np.r_[first, len(start)], np.cumsum([0, *map(len, rows)]), np.concatenate(rows), start, stop
    return Panels(*(array.astype(np.intp) for array in arrays))


def sparse_panels(indptr: np.ndarray, indices: np.ndarray) -> Panels:
    """From a factor's compressed columns, with sorted rows."""
    counts, columns = np.diff(indptr), np.arange(len(indptr) - 1)
    below = indices[np.minimum(indptr[:-2] + 1, len(indices) - 1)]
    continues = np.r_[False, (counts[1:] == counts[:-1] - 1) & (below == columns[1:])]
    depth = columns - np.maximum.accumulate(np.where(continues, 0, columns))
    first = np.flatnonzero(depth % _PANEL == 0)
    return _panels(first, [indices[indptr[j] : indptr[j + 1]] for j in first], indptr[:-1], indptr[1:])


def band_panels(size: int, depth: int) -> Panels:
    """For LAPACK's band storage, with `depth` entries in each column."""
    width, columns = min(_PANEL, max(depth // 2, 16)), np.arange(size)
    first = columns[::width]
    rows = [columns[j : j + width + depth - 1] for j in first]
    return _panels(first, rows, columns * depth, columns * depth + np.minimum(depth, size - columns))


@compiled
def _gather(top: np.ndarray, rest: np.ndarray, where: np.ndarray) -> np.ndarray:
    """Z_II, at the sorted positions `where` among the parent's rows, from its [Z_JJ Z_JI] and its own Z_II."""
    width, size = len(top), len(where)
    split, out = np.searchsorted(where, width), np.empty((size, size))
    for i in range(split):
        for j in range(size):
            out[i, j] = top[at(where[i]), at(where[j])]
    for i in range(at(split), at(size)):
        source = rest[where[i] - width]
        for j in range(split):
            out[i, j] = out[j, i]
        for j in range(at(split), at(size)):
            out[i, j] = source[at(where[j] - width)]
    return out


@compiled
def _panel_rows(panels: Panels, values: np.ndarray, panel: int, rest: np.ndarray) -> np.ndarray:
    """[Z_JJ Z_JI], given Z_II."""
    first, width, below = panels.first[panel], panels.first[panel + 1] - panels.first[panel], len(rest)
    whole = (width + LANES - 1) & -LANES
    triangle, rectangle = np.zeros((whole, whole)), np.zeros((width, below))  # L_JJ' and L_IJ'
    for k in range(width):
        column = values[panels.start[first + k] : panels.stop[first + k]]
        for entry in range(min(width - k, len(column))):
            triangle[k, at(k + entry)] = column[entry]
        for entry in range(len(column) - (width - k)):
            rectangle[k, entry] = column[at(width - k + entry)]
    inverse = np.ascontiguousarray(invert_upper(triangle, width)[:width, :width])
    top, corner = np.empty((width, width + below)), inverse @ inverse.T
    if below:
        solved = inverse @ rectangle
        side = solved @ rest
        corner += side @ solved.T
        for k in range(width):
            for i in range(below):
                top[k, at(width + i)] = -side[k, i]
    for k in range(width):
        for i in range(width):
            top[k, i] = corner[k, i]
    return top


@compiled
def selected_inverse(
    panels: Panels, values: np.ndarray, indptr: np.ndarray, indices: np.ndarray
) -> np.ndarray:
    """A⁻¹ at the entries that `indptr` and `indices` list, for A = L L' with L's entries in `values`."""
    count, size = len(panels.first) - 1, panels.first[-1]
    parent, waiting = np.full(count, -1), np.zeros(count, dtype=np.intp)
    for panel in range(count):
        further = panels.row_start[panel] + panels.first[panel + 1] - panels.first[panel]
        if further < panels.row_start[panel + 1]:
            parent[panel] = np.searchsorted(panels.first, panels.rows[further], side="right") - 1
            waiting[parent[panel]] += 1
    nothing = np.empty((0, 0))
    blocks, position, out = (
        [(nothing, nothing)] * count,
        np.empty(size, dtype=np.intp),
        np.empty(len(indices)),
    )
    for panel in range(count - 1, -1, -1):
        rows = panels.rows[panels.row_start[panel] : panels.row_start[panel + 1]]
        first, stop, above = panels.first[panel], panels.first[panel + 1], parent[panel]
        rest = nothing
        if above >= 0:
            among = panels.rows[panels.row_start[above] : panels.row_start[above + 1]]
            rest = _gather(blocks[above][0], blocks[above][1], np.searchsorted(among, rows[stop - first :]))
            waiting[above] -= 1
            if not waiting[above]:
                blocks[above] = nothing, nothing
        top = _panel_rows(panels, values, panel, rest)
        if waiting[panel]:
            blocks[panel] = top, rest
        for k in range(len(rows)):
            position[rows[k]] = k
        for column in range(first, stop):
            for entry in range(at(indptr[column]), at(indptr[column + 1])):
                out[entry] = top[at(column - first), at(position[at(indices[entry])])]
    return out
