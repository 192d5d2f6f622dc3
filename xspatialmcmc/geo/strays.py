"""Points whose coordinates are far from all the others: 0, 0 for a lost fix, a swapped pair, a lost digit."""

import numpy as np

from ..errors import Argument, Either, Message
from .crs import is_geographic

_FEWEST = 10  # below this many points, no place is the usual one
_SHARE = 0.02  # more points than this are a region of their own
_FAR = 5  # extents of the others, between them and a stray point
_FAR_FOR_A_SLIP = 1  # the same, for a point that one slip explains
_MOST_LISTED = 50


def _gaps(points: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """From a box, in its longer side."""
    outside = [np.maximum(low[k] - points[:, k], points[:, k] - high[k]) for k in (0, 1)]
    return np.maximum(*outside) / (high - low).max()


def _main_box(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """That of nearly all sites, grown over every point that adjoins it, as the thin end of a track does."""
    few = max(int(_SHARE * len(points)), 1 + len(points) // 15 if len(points) < 45 else 3)
    low, high = np.partition(points, [few, -few - 1], axis=0)[[few, -few - 1]]
    while (high > low).any():
        gaps = _gaps(points, low, high)
        near = points[(gaps > 0) & (gaps <= _FAR_FOR_A_SLIP)]
        if not len(near):
            break
        low, high = np.minimum(low, near.min(axis=0)), np.maximum(high, near.max(axis=0))
    return low, high


def _is_slip(points: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Whether swapping the pair, or mending one coordinate's sign or size, puts the point among the others."""
    mended = [points[:, ::-1], -points, points * [-1, 1], points * [1, -1]]
    is_slip = np.any([_gaps(other, low, high) < 0.1 for other in mended], axis=0)
    margin = 0.1 * (high - low).max()
    is_within = (points > low - margin) & (points < high + margin)
    with np.errstate(all="ignore"):
        is_other_size = ~(np.abs(np.log10(points / ((low + high) / 2))) < 0.5) & (low * high > 0)
    return is_slip | (is_within[:, ::-1] & is_other_size & (np.abs(low) > high - low)).any(axis=1)


def stray_points(points: np.ndarray, crs: str | None) -> np.ndarray:
    """Their positions. A distant site is not stray if it has company, unless a slip explains them all."""
    none = np.empty(0, np.int64)
    if points.shape[1] < 2 or len(points) < _FEWEST:
        return none
    points = np.array(points[:, :2], float, order="F")
    is_zero = (points[:, 0] == 0) & (points[:, 1] == 0)
    if is_geographic(crs) and np.ptp(points[~is_zero, 0] % 360 if not is_zero.all() else 0) < 90 < np.ptp(
        points[:, 0]
    ):
        points[:, 0] %= 360  # across the antimeridian
    if (~is_zero).sum() < max(_FEWEST - 1, len(points) / 2):
        return none
    low, high = _main_box(points[~is_zero])
    if not (high > low).any():
        return none
    far = np.flatnonzero(_gaps(points, low, high) > _FAR_FOR_A_SLIP)
    is_slip = is_zero[far] | _is_slip(points[far], low, high)
    others = far[~is_slip]
    is_alone = len(np.unique(points[others], axis=0)) <= 2 and (_gaps(points[others], low, high) > _FAR).all()
    return far if is_alone else far[is_slip]


def stray_message(points: np.ndarray, labels: np.ndarray, dim: str, strays: np.ndarray, harm: str) -> Message:
    """`labels` are the points' own along `dim`."""
    named = labels[strays].tolist()
    examples = ", ".join(
        f"{dim} {label!r} at ({x:.10g}, {y:.10g})"
        for label, (x, y) in zip(named[:5], points[strays, :2], strict=False)
    )
    start = (
        f"{len(strays)} of {len(points)} points lie far from all the others, like stray coordinates: {examples}"
        f"{', ...' * (len(strays) > 5)}. {harm} Correct them, or leave them out with "
    )
    if len(strays) > _MOST_LISTED:
        rest = np.delete(points, strays, axis=0)
        sides = [
            f"(ds.{axis} >= {values.min()}) & (ds.{axis} <= {values.max()})"
            for axis, values in zip("xy", rest.T, strict=False)
        ]
        return Message(
            start, Either(f"ds.isel({dim}={' & '.join(sides)}).", "a filter in a spreadsheet or a GIS.")
        )
    if dim != "point" or labels.dtype.kind not in "iu":
        return Message(start, f"ds.drop_sel({dim}={named}).")
    return Message(
        start,
        Either(f"ds.drop_sel(point={named}), or by reading the file with "),
        Argument("drop_points", named),
        ".",
    )
