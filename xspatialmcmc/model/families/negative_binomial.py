"""Poisson counts whose mean is multiplied by a gamma variate, of mean one and variance `dispersion`."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import betainc, betaln, expit, gammaincinv, log_expit, ndtr

from ..gaussian_rows import GaussianRows
from ..responses import Responses
from .base import LogNormal, Parameters
from .poisson import Poisson


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    name = "negative_binomial"

    @classmethod
    def for_data(cls, option: Any, noise: Any, responses: Responses, rough: GaussianRows) -> Self:
        return cls({"dispersion": LogNormal(0.3, 2.0)})

    def log_density(self, responses: Responses, field: np.ndarray, parameters: Parameters) -> np.ndarray:
        counts, size = responses.values, 1 / parameters["dispersion"]
        log_odds = field + np.log(responses.weights / size)
        constant = -np.log(counts + size) - betaln(size, counts + 1)
        return constant + counts * log_odds + (counts + size) * log_expit(-log_odds)

    def derivatives(
        self, responses: Responses, field: np.ndarray, parameters: Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        counts, size = responses.values, 1 / parameters["dispersion"]
        share = expit(field + np.log(responses.weights / size))
        return counts - (counts + size) * share, (counts + size) * share * (1 - share)

    def moments(
        self, mean: np.ndarray, variance: np.ndarray, weights: Any, parameters: Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        expected, spread = super().moments(mean, variance, weights, parameters)
        return expected, spread + parameters["dispersion"] * expected**2 * np.exp(variance)

    def above(self, values: Any, field: np.ndarray, weights: Any, parameters: Parameters) -> np.ndarray:
        size = 1 / parameters["dispersion"]
        return np.where(
            values < 0, 1.0, betainc(np.floor(values) + 1, size, expit(field + np.log(weights / size)))
        )

    def draw(
        self, field: np.ndarray, weights: Any, parameters: Parameters, normals: np.ndarray
    ) -> np.ndarray:
        size = 1 / parameters["dispersion"]
        return super().draw(field, weights * gammaincinv(size, ndtr(normals[1])) / size, parameters, normals)
