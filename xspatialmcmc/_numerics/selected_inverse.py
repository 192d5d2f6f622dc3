"""The entries of A⁻¹ on the pattern of A, from its Cholesky factor (Takahashi, Fagan and Chen, 1973).

The factor's columns are taken in panels that share their rows. With J a panel's columns, I its further
rows and Y = L_IJ L_JJ⁻¹,

    Z_IJ = -Z_II Y,    Z_JJ = (L_JJ L_JJ')⁻¹ - Y' Z_IJ.

Z_II lies within the parent panel's dense block, so the recursion runs from the root down in matrix products.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from .jit import compiled
from .simd import at

_WIDEST = 128  # wider panels would spend longer on their triangle than they save in copying


class Panels(NamedTuple):
    """Column j of the factor is values[start[j] : stop[j]]: the first of its panel's rows from j on."""

    first: np.ndarray  # each panel's first column, then the size of the matrix
    row_start: np.ndarray
    rows: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    parent: np.ndarray  # the panel that holds the first of the further rows, or -1


def _panels(first: np.ndarray, rows: list[np.ndarray], start: np.ndarray, stop: np.ndarray) -> Panels:
    first = np.r_[first, len(start)]
    further = [
        listed[width] if width < len(listed) else -1
        for listed, width in zip(rows, np.diff(first), strict=True)
    ]
    parent = np.searchsorted(first, further, side="right") - 1
    arrays = first, np.cumsum([0, *map(len, rows)]), np.concatenate(rows), start, stop, parent
    return Panels(*(array.astype(np.intp) for array in arrays))


def sparse_panels(indptr: np.ndarray, indices: np.ndarray) -> Panels:
    """From a factor's compressed columns, with sorted rows."""
    counts, columns = np.diff(indptr), np.arange(len(indptr) - 1)
    below = indices[np.minimum(indptr[:-2] + 1, len(indices) - 1)]
    continues = np.r_[False, (counts[1:] == counts[:-1] - 1) & (below == columns[1:])]
    depth = columns - np.maximum.accumulate(np.where(continues, 0, columns))
    first = np.flatnonzero(depth % _WIDEST == 0)
    return _panels(first, [indices[indptr[j] : indptr[j + 1]] for j in first], indptr[:-1], indptr[1:])


def band_panels(size: int, depth: int) -> Panels:
    """For LAPACK's band storage, with `depth` entries in each column."""
    width, columns = min(_WIDEST, max(depth // 3, 32)), np.arange(size)
    first = columns[::width]
    rows = [columns[j : j + width + depth - 1] for j in first]
    return _panels(first, rows, columns * depth, columns * depth + np.minimum(depth, size - columns))


# Dense blocks hold a column of the matrix in each row, and of a symmetric one only the part from the diagonal
# on. BLAS reads their transposes as lower triangles.


@compiled
def _unpack(panels: Panels, values: np.ndarray, panel: int) -> tuple[np.ndarray, np.ndarray]:
    """L_JJ and L_IJ."""
    first, width = panels.first[panel], panels.first[panel + 1] - panels.first[panel]
    below = panels.row_start[panel + 1] - panels.row_start[panel] - width
    triangle, rectangle = np.zeros((width, width)), np.zeros((width, below))
    for k in range(width):
        column = values[panels.start[first + k] : panels.stop[first + k]]
        for entry in range(min(width - k, len(column))):
            triangle[k, at(k + entry)] = column[entry]
        for entry in range(len(column) - (width - k)):
            rectangle[k, entry] = column[at(width - k + entry)]
    return triangle, rectangle


@compiled
def _gather(
    panels: Panels, panel: int, corner: np.ndarray, side: np.ndarray, rest: np.ndarray, out: np.ndarray
) -> None:
    """A panel's Z_II, from its parent's Z_JJ, Z_IJ and Z_II."""
    above, size, width = panels.parent[panel], len(out), len(corner)
    further = panels.rows[panels.row_start[panel + 1] - size : panels.row_start[panel + 1]]
    where = (
        np.searchsorted(panels.rows[panels.row_start[above] : panels.row_start[above + 1]], further) - width
    )
    split = np.searchsorted(where, 0)
    for i in range(size):
        for j in range(i, split):
            out[i, j] = corner[where[i] + width, where[j] + width]
        source = side[where[i] + width] if i < split else rest[where[i]]
        for j in range(at(max(i, split)), at(size)):
            out[i, j] = source[at(where[j])]


@compiled
def _pick(
    panels: Panels,
    panel: int,
    corner: np.ndarray,
    side: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
    out: np.ndarray,
) -> None:
    rows, width = panels.rows[panels.row_start[panel] : panels.row_start[panel + 1]], len(corner)
    for k in range(width):
        position, column = k, panels.first[panel] + k
        for entry in range(at(indptr[column]), at(indptr[column + 1])):
            while rows[at(position)] < indices[entry]:
                position += 1
            out[entry] = corner[k, at(position)] if position < width else side[k, at(position - width)]


def _invert_panel(
    triangle: np.ndarray, rectangle: np.ndarray, rest: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Z_JJ and Z_IJ, given Z_II."""
    inverse = lapack.dtrtri(triangle.T, lower=True, overwrite_c=True)[0]
    corner = blas.dsyrk(1.0, inverse, trans=True, lower=True)
    if not len(rest):
        return corner.T, rectangle
    solved = blas.dtrmm(1.0, inverse, rectangle.T, side=True, lower=True, overwrite_b=True)
    side = blas.dsymm(-1.0, rest.T, solved, lower=True)
    return blas.dgemm(-1.0, solved, side, 1.0, corner, trans_a=True, overwrite_c=True).T, side.T


def selected_inverse(
    panels: Panels, values: np.ndarray, indptr: np.ndarray, indices: np.ndarray
) -> np.ndarray:
    """A⁻¹ at the entries that `indptr` and `indices` list, for A = L L' with L's entries in `values`."""
    parents, out = panels.parent.tolist(), np.empty(len(indices))
    waiting = np.bincount(panels.parent + 1, minlength=len(parents) + 1)[1:].tolist()
    blocks: dict[int, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}
    for panel in reversed(range(len(parents))):
        triangle, rectangle = _unpack(panels, values, panel)
        above, rest = parents[panel], np.empty((rectangle.shape[1],) * 2)
        if above >= 0:
            waiting[above] -= 1
            _gather(panels, panel, *(blocks[above] if waiting[above] else blocks.pop(above)), rest)
        corner, side = _invert_panel(triangle, rectangle, rest)
        if waiting[panel]:
            blocks[panel] = corner, side, rest
        _pick(panels, panel, corner, side, indptr, indices, out)
    return out
