"""Amounts with exact zeros: the sum of a Poisson number of gamma variates, with the mean exp(field)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import gammaincc, gammaincinv, gammaln, logsumexp, ndtr

from ..gaussian_rows import GaussianRows
from ..responses import Responses
from ..transformations import LOG
from .base import LogNormal, Parameters
from .counts import poisson_quantile
from .quadrature import LogConcave

_POWER = LogNormal(1.5, 1.0, low=1.02, high=1.98)
_TERMS = 40  # of a series. They cover five of its sds on either side of its peak, or more


def _series(peak: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of variates that matter, along a new first axis, and the step between them (Dunn and Smyth, 2005)."""
    step = np.maximum(sd // 2, 1)
    first = np.maximum(np.round(peak - step * _TERMS / 2), 1)
    return first + np.multiply.outer(np.arange(_TERMS), step), step


@dataclass(frozen=True)
class Tweedie(LogConcave):
    unit: float = 1.0  # the data's mean. In it, the dispersion hardly depends on the power

    name, link = "tweedie", LOG

    @classmethod
    def faults(cls, responses: Responses) -> Iterator[tuple[np.ndarray, str]]:
        yield responses.values < 0, "An amount cannot be negative. Set codes for missing values to NaN"

    @classmethod
    def rough(cls, points: np.ndarray, responses: Responses) -> np.ndarray:
        return np.log(0.8 * responses.values + 0.2 * responses.values.mean())

    @classmethod
    def for_data(cls, option: Any, noise: Any, responses: Responses, rough: GaussianRows) -> Self:
        power = _POWER if option.power is None else LogNormal(float(option.power))
        return cls({"dispersion": LogNormal(1.0, 2.0), "power": power}, float(responses.values.mean()))

    def _compound(self, field: Any, parameters: Parameters) -> tuple[np.ndarray, float, np.ndarray]:
        """The mean number of variates, and their shape and scale."""
        dispersion, power, log_mean = parameters["dispersion"], parameters["power"], field - np.log(self.unit)
        scale = self.unit * dispersion * (power - 1) * np.exp((power - 1) * log_mean)
        return np.exp((2 - power) * log_mean) / (dispersion * (2 - power)), (2 - power) / (power - 1), scale

    def log_density(self, responses: Responses, field: np.ndarray, parameters: Parameters) -> np.ndarray:
        values, constant = responses.values, np.zeros(len(responses.values))
        amounts = values[values > 0]
        rate, shape, scale = self._compound(np.log(amounts), parameters)  # any mean gives the same constant
        counts, step = _series(rate, np.sqrt(rate / (1 + shape)))
        terms = (
            counts * (np.log(rate) + shape * np.log(amounts / scale))
            - gammaln(counts + 1)
            - gammaln(counts * shape)
        )
        constant[values > 0] = logsumexp(terms, axis=0) + np.log(step / amounts)
        rate, _, scale = self._compound(field, parameters)
        return constant - rate - values / scale

    def derivatives(
        self, responses: Responses, field: np.ndarray, parameters: Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        (rate, _, scale), power = self._compound(field, parameters), parameters["power"]
        up, down = (power - 1) * responses.values / scale, (2 - power) * rate
        return up - down, (power - 1) * up + (2 - power) * down

    def moments(
        self, mean: np.ndarray, variance: np.ndarray, weights: Any, parameters: Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        power, (expected, spread) = parameters["power"], LOG.moments(mean, variance)
        raised = np.exp(power * (mean - np.log(self.unit)) + power**2 * variance / 2)
        return expected, spread + parameters["dispersion"] * self.unit**2 * raised

    def above(self, values: Any, field: np.ndarray, weights: Any, parameters: Parameters) -> np.ndarray:
        rate, shape, scale = self._compound(field, parameters)
        result, scaled = np.where(values < 0, 1.0, -np.expm1(-rate)), values / scale
        rate, scaled, where = rate[scaled > 0], scaled[scaled > 0], scaled > 0
        counts, step = _series(rate, np.sqrt(rate))
        chances = np.exp(counts * np.log(rate) - rate - gammaln(counts + 1))
        result[where] = np.minimum(step * (chances * gammaincc(counts * shape, scaled)).sum(axis=0), 1.0)
        return result

    def draw(
        self, field: np.ndarray, weights: Any, parameters: Parameters, normals: np.ndarray
    ) -> np.ndarray:
        rate, shape, scale = self._compound(field, parameters)
        values = poisson_quantile(rate, normals[0])
        some = values > 0
        values[some] = gammaincinv(shape * values[some], np.broadcast_to(ndtr(normals[1]), some.shape)[some])
        return scale * values
