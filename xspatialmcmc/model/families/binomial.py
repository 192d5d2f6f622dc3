"""Cases out of trials, with the field as their log odds. Presence is a case in one trial."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import betainc, betaln, expit, log_expit, logit

from ..gaussian_rows import GaussianRows
from ..responses import Responses
from ..transformations import LOGIT
from .base import Parameters
from .counts import not_counts, quantile
from .quadrature import LogConcave


def _at_most(cases: Any, trials: Any, probability: np.ndarray) -> np.ndarray:
    return np.where(
        cases >= trials, 1.0, np.where(cases < 0, 0.0, betainc(trials - cases, cases + 1, 1 - probability))
    )


@dataclass(frozen=True)
class Binomial(LogConcave):
    name, link = "binomial", LOGIT

    @classmethod
    def faults(cls, responses: Responses) -> Iterator[tuple[np.ndarray, str]]:
        cases, trials, _ = responses
        yield (
            not_counts(trials) | (trials < 1),
            "Trials must be a whole number above zero. Set them to NaN where none were made",
        )
        yield (
            not_counts(cases),
            "Cases must be a whole number, zero or more. For a proportion, give the cases and their trials, "
            "or use the transform 'logit'",
        )
        yield (
            cases > trials,
            "There cannot be more cases than trials, which are one unless a variable is named for them",
        )

    @classmethod
    def rough(cls, points: np.ndarray, responses: Responses) -> np.ndarray:
        cases, trials, _ = responses
        return logit((cases + cases.sum() / trials.sum()) / (trials + 1))

    @classmethod
    def for_data(cls, option: Any, noise: Any, responses: Responses, rough: GaussianRows) -> Self:
        return cls({})

    def nearest_value(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return np.floor(high)

    def log_density(self, responses: Responses, field: np.ndarray, parameters: Parameters) -> np.ndarray:
        cases, trials, _ = responses
        return (
            cases * field
            + trials * log_expit(-field)
            - np.log(trials + 1)
            - betaln(trials - cases + 1, cases + 1)
        )

    def derivatives(
        self, responses: Responses, field: np.ndarray, parameters: Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        expected = responses.weights * expit(field)
        return responses.values - expected, expected * expit(-field)

    def moments(
        self, mean: np.ndarray, variance: np.ndarray, weights: Any, parameters: Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        mean, variance = LOGIT.moments(mean, variance)
        return weights * mean, weights * (mean * (1 - mean) + (weights - 1) * variance)

    def above(self, values: Any, field: np.ndarray, weights: Any, parameters: Parameters) -> np.ndarray:
        return 1 - _at_most(np.floor(values), weights, expit(field))

    def draw(
        self, field: np.ndarray, weights: Any, parameters: Parameters, normals: np.ndarray
    ) -> np.ndarray:
        p = expit(field)
        return quantile(_at_most, (weights, p), weights * p, weights * p * (1 - p), 1 - 2 * p, normals[0])
