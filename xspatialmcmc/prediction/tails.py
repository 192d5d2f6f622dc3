"""How far the mean lies above the median, on the way back from a log scale, where the data are far away."""

import numpy as np
from scipy.spatial import cKDTree

from .._numerics.threads import single_threaded
from ..model.model import FittedModel
from ..model.rows import ModelRows
from ..model.transformations import Power

_NEAREST = 16
_DRAWS = 16


def mean_over_median(fitted: FittedModel, rows: ModelRows, points: np.ndarray, transform: Power) -> float:
    """At the point that is farther from the data than 95% of these are, for a field at the data's median."""
    distances, near = cKDTree(rows.points, balanced_tree=False).query(points, min(_NEAREST, len(rows.points)))
    far = np.argsort(distances[:, 0])[int(0.95 * len(points))]
    nodes = np.vstack([rows.points[near[far]], points[far]])
    variances = []
    with single_threaded():
        for sample in fitted.samples.flat[:: -(-fitted.samples.size // _DRAWS)]:
            matrix = fitted.model.matrix(sample, nodes)
            errors = fitted.model.family.dispersion(sample.parameters) / rows.gaussian.weights[near[far]]
            cross = matrix[-1, :-1]
            variances.append(
                matrix[-1, -1] - cross @ np.linalg.solve(matrix[:-1, :-1] + np.diag(errors), cross)
            )
    middle = np.full(len(variances), np.median(rows.gaussian.values))
    with np.errstate(all="ignore"):
        mean = transform.moments(middle, np.maximum(variances, 0))[0].mean()
        return float((mean + transform.shift) / (transform.inverse(middle)[0] + transform.shift))
