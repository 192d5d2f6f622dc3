"""The field plus Student's t noise: Gaussian noise whose precision is gamma distributed."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import gammaincinv, ndtr, stdtr

from ..gaussian_rows import GaussianRows
from ..responses import Responses
from .base import Family, LogNormal, Parameters, Tilted
from .gaussian import noise_prior, with_noise
from .quadrature import averaged

_DF = LogNormal(5.0, 1.0, low=2.1, high=50.0)  # at two, a new value would have no sd
_NODES, _NEIGHBORS, _MOST_DEVIATION = 48, 13, 3.0


@dataclass(frozen=True)
class Student(Family):
    """`noise_variance` is the square of the noise's scale."""

    name = "student"
    farthest = 2.5  # or a varying sd would rise at each outlier to reach it

    @classmethod
    def rough(cls, points: np.ndarray, responses: Responses) -> np.ndarray:
        """Wild values are drawn in towards their neighbours' median, or they would set the priors."""
        values = responses.values
        middle = np.median(values[cKDTree(points).query(points, min(_NEIGHBORS, len(points)))[1]], axis=1)
        most = _MOST_DEVIATION * np.quantile(np.abs(values - middle), 0.8) or np.inf
        return np.clip(values, middle - most, middle + most)

    @classmethod
    def for_data(cls, option: Any, noise: Any, responses: Responses, rough: GaussianRows) -> Self:
        df = _DF if option.df is None else LogNormal(float(option.df))
        return cls({"noise_variance": noise_prior(noise, rough), "df": df})

    def tilted(
        self, responses: Responses, mean: np.ndarray, variance: np.ndarray, parameters: Parameters
    ) -> Tilted:
        """Summed over the log precision, in which it is smooth even where the field has two modes."""
        half, noise = parameters["df"] / 2, parameters["noise_variance"] / responses.weights
        tail = 10 / half + 4.5 / math.sqrt(half)
        low = -np.log1p((responses.values - mean) ** 2 / (2 * half * noise)) - tail
        logs, step = np.linspace(low, math.log1p(tail), _NODES, retstep=True)
        parts = with_noise(responses, mean, variance, noise * np.exp(-logs))
        prior = half * (math.log(half) + logs - np.exp(logs)) - math.lgamma(half) + np.log(step)
        return averaged(parts.log_density + prior, parts.mean, parts.variance)

    def moments(
        self, mean: np.ndarray, variance: np.ndarray, weights: Any, parameters: Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        df = parameters["df"]
        return mean, variance + parameters["noise_variance"] / weights * (df / (df - 2) if df > 2 else np.inf)

    def above(self, values: Any, field: np.ndarray, weights: Any, parameters: Parameters) -> np.ndarray:
        return stdtr(parameters["df"], (field - values) * np.sqrt(weights / parameters["noise_variance"]))

    def draw(
        self, field: np.ndarray, weights: Any, parameters: Parameters, normals: np.ndarray
    ) -> np.ndarray:
        half = parameters["df"] / 2
        precision = weights * gammaincinv(half, ndtr(normals[1])) / half
        return field + np.sqrt(parameters["noise_variance"] / precision) * normals[0]
