"""Counts whose mean is the exposure times exp(field)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import gammaln, pdtrc

from ..gaussian_rows import GaussianRows
from ..responses import Responses
from ..transformations import LOG
from .base import Parameters
from .counts import not_counts, poisson_quantile
from .quadrature import LogConcave


@dataclass(frozen=True)
class Poisson(LogConcave):
    name, link = "poisson", LOG

    @classmethod
    def faults(cls, responses: Responses) -> Iterator[tuple[np.ndarray, str]]:
        yield (
            responses.weights <= 0,
            "An exposure must be above zero. Set it to NaN where there was no effort",
        )
        yield responses.values < 0, "A count cannot be negative. Set codes for missing values to NaN"
        yield (
            not_counts(responses.values),
            "A count must be a whole number. For a rate, give the count and its exposure; "
            "for amounts, use the family 'tweedie'",
        )

    @classmethod
    def rough(cls, points: np.ndarray, responses: Responses) -> np.ndarray:
        values, exposure, _ = responses
        return np.log((values + 0.5) / (exposure + 0.5 * exposure.sum() / values.sum()))

    @classmethod
    def for_data(cls, option: Any, noise: Any, responses: Responses, rough: GaussianRows) -> Self:
        return cls({})

    def nearest_value(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return np.floor(high)

    def log_density(self, responses: Responses, field: np.ndarray, parameters: Parameters) -> np.ndarray:
        counts, log_mean = responses.values, field + np.log(responses.weights)
        return counts * log_mean - np.exp(log_mean) - gammaln(counts + 1)

    def derivatives(
        self, responses: Responses, field: np.ndarray, parameters: Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        mean = responses.weights * np.exp(field)
        return responses.values - mean, mean

    def moments(
        self, mean: np.ndarray, variance: np.ndarray, weights: Any, parameters: Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        mean, variance = LOG.moments(mean + np.log(weights), variance)
        return mean, variance + mean

    def above(self, values: Any, field: np.ndarray, weights: Any, parameters: Parameters) -> np.ndarray:
        return np.where(values < 0, 1.0, pdtrc(np.floor(values), weights * np.exp(field)))

    def draw(
        self, field: np.ndarray, weights: Any, parameters: Parameters, normals: np.ndarray
    ) -> np.ndarray:
        return poisson_quantile(weights * np.exp(field), normals[0])
