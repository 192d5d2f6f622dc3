"""The data's variogram and the model's, over the same pairs of rows."""

import numpy as np
import xarray as xr
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from .._numerics.threads import single_threaded
from ..errors import InputError
from ..results.read_fit import read_tree

_CENTERS, _AROUND_EACH, _BINS, _MOST_DRAWS = 300, 3, 15, 20


def variograms(fit: xr.DataTree) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean lag of each bin, the data's semivariance, and the model's as (draw, bin).

    Some rows are taken at random, each with its nearest ones, so that short lags have pairs too.
    """
    fitted = read_tree(fit)
    if not fitted.model.family.is_exact or fitted.data.frame.timeline:
        raise InputError(
            "A variogram needs Gaussian rows with no censoring and no time. Judge this fit by plot.residuals."
        )
    data = fitted.data
    centers = data.points[np.random.default_rng(0).permutation(len(data.points))[:_CENTERS]]
    rows = np.unique(cKDTree(data.points).query(centers, _AROUND_EACH)[1])
    points = data.points[rows]
    residual = data.model_rows.gaussian.least_squares.residual[rows]
    distances = cdist(points, points)
    i, j = np.nonzero(np.triu(distances <= distances.max() / 2, 1))
    bins = np.unique(
        (_BINS * np.sqrt(distances[i, j] / (distances.max() / 2))).astype(int).clip(1, _BINS - 1),
        return_inverse=True,
    )[1]

    def binned(values: np.ndarray) -> np.ndarray:
        return np.bincount(bins, values) / np.bincount(bins)

    modelled, trend = [], np.linalg.qr(data.model_rows.gaussian.least_squares.orthogonal[rows])[0]
    with single_threaded():
        for sample in fitted.samples.flat[:: -(-fitted.samples.size // _MOST_DRAWS)]:
            errors = (
                fitted.model.family.dispersion(sample.parameters) / data.model_rows.gaussian.weights[rows]
            )
            matrix = fitted.model.matrix(sample, points) + np.diag(
                errors * fitted.model.noise_factors(sample, points)
            )
            for _ in range(2):  # fitting the trend takes its share of the model's variance too
                matrix = (matrix - trend @ (trend.T @ matrix)).T
            modelled.append(binned((matrix[i, i] + matrix[j, j]) / 2 - matrix[i, j]))
    return binned(distances[i, j]), binned((residual[i] - residual[j]) ** 2 / 2), np.array(modelled)
