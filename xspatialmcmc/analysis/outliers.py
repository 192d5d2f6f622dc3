"""Values that lie wildly far from those around them.

Each row is predicted from its neighbours' median, with itself left out. The model's own leave-one-out residuals
would not do: one wild value inflates the fitted noise and the local sd, and so hides itself and the others.
"""

import numpy as np
from scipy.spatial import cKDTree

from ..model.transformations import MANY_ZEROS
from ..results.data import Rows

_NEIGHBORS = 12
# A residual is wild beyond so many local sds if it is also large against the whole data's sd, or beyond the last alone.
_LOCAL, _OVERALL, _LOCAL_ALONE = 8.0, 4.0, 30.0
_LISTED = 5


def nearest_rows(points: np.ndarray) -> np.ndarray:
    """Each row's neighbours, without itself."""
    rows = cKDTree(points, balanced_tree=False).query(points, min(_NEIGHBORS + 1, len(points)), workers=-1)[1]
    is_self = rows == np.arange(len(rows))[:, None]
    is_self[:, -1] |= ~is_self.any(axis=1)  # among many rows at one site
    return rows[~is_self].reshape(len(rows), -1)


def _robust_sd(deviations: np.ndarray) -> float:
    """From their third quartile, or from the mean where most of them are zero."""
    return float(np.quantile(np.abs(deviations), 0.75) / 1.15 or np.abs(deviations).mean() * 1.25)


def wild_values(
    values: np.ndarray, detrended: np.ndarray, neighbors: np.ndarray, typical: np.ndarray
) -> np.ndarray:
    """Their rows, the wildest first. A value that the trend explains is not wild. `typical` rows set the scales."""
    middle = np.median(values[neighbors], axis=1)
    usual, overall = (
        _robust_sd((values - center)[typical]) for center in (middle, np.median(values[typical]))
    )
    rows = np.flatnonzero(np.abs(values - middle) > _LOCAL / 2 * usual)
    mended, wild = values.copy(), np.zeros(len(rows), dtype=bool)
    while True:  # in a run of wild values, the worst hide the others
        around = mended[neighbors[rows]]
        middle = np.median(around, axis=1)
        sizes, local = (
            np.abs(values[rows] - middle),
            1.48 * np.median(np.abs(around - middle[:, None]), axis=1),
        )
        limits = np.where(sizes > _OVERALL * overall, _LOCAL, _LOCAL_ALONE) * np.clip(
            local, usual, max(usual, overall)
        )
        if not (new := (sizes > limits) & (np.abs(detrended[rows]) > sizes / 2) & ~wild).any():
            return rows[wild][np.argsort(-sizes[wild], kind="stable")]
        mended[rows[new]], wild = middle[new], wild | new


def stray_zeros(values: np.ndarray) -> np.ndarray:
    """The rows with zeros, if those form a spike of their own well below the other values, as a dead sensor's do."""
    zeros, others = np.flatnonzero(values == 0), values[values != 0]
    if not 3 <= len(zeros) < MANY_ZEROS * len(values) or others.min() < 0:
        return zeros[:0]
    is_spike = len(zeros) > 3 * np.count_nonzero(others <= max(others.min(), 0.002 * np.median(others)))
    return (
        zeros if is_spike and np.median(others) > 1.5 * _robust_sd(others - np.median(others)) else zeros[:0]
    )


def describe_outliers(rows: Rows, wild: np.ndarray, zeros: np.ndarray) -> str:
    target, found = rows.columns.target, []
    values = rows.values[target]
    if len(wild):
        listed = ", ".join(f"{values[row]:g} in row {rows.number(row)}" for row in wild[:_LISTED])
        low, high = np.quantile(np.delete(values, wild), [0.05, 0.95])
        found.append(
            f"{target!r} has {len(wild)} gross outlier{'s' * (len(wild) > 1)}, far from the values around: "
            f"{listed}{' and more' * (len(wild) > _LISTED)}. Most values lie from {low:.3g} to {high:.3g}."
        )
    if len(zeros):
        found.append(
            f"{target!r} is exactly zero in {len(zeros)} rows, such as row {rows.number(zeros[0])}. "
            "Those zeros look like failed readings."
        )
    return " ".join(found)
