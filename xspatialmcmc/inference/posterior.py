"""The target of every sampler: covariance parameters and knots, with η and β integrated out."""

import copy
import math
import time
from dataclasses import dataclass

import numpy as np

from ..approximations.base import Evaluation, Likelihood, Parent
from ..errors import NumericalError
from ..model.domain import Domain


@dataclass(frozen=True)
class NoisePrior:
    """The noise variance is median * exp(sd * N(0, 1)), so an sd of zero fixes it."""

    median: float
    sd: float = 0.0


@dataclass(frozen=True, eq=False)
class Point:
    """A state of the chain, with what was computed there."""

    theta: np.ndarray
    knots: np.ndarray
    noise_variance: float
    coefficients: np.ndarray
    parent: Parent | None  # kept only for moves of the knots, as it is large
    evaluation: Evaluation
    log_density: float
    gradient: tuple[np.ndarray, np.ndarray] | None = None  # where it was asked for

    @property
    def slope(self) -> np.ndarray:
        """The gradient of the log density by θ."""
        assert self.gradient is not None
        return self.gradient[0]

    @property
    def by_links(self) -> np.ndarray:
        """The gradient of the log-likelihood by the links at the sites, then the knots."""
        assert self.gradient is not None
        return self.gradient[1]


class Posterior:
    """θ lists the free coefficients, then any noise term, each scaled to a standard normal prior.

    `knots` is either their fixed locations, or the domain of their prior, a Poisson process of mean one.
    """

    def __init__(self, likelihood: Likelihood, noise: NoisePrior, knots: np.ndarray | Domain) -> None:
        self.likelihood, self.noise, self.knots = likelihood, noise, knots
        self.free = np.flatnonzero(likelihood.fields.prior_sd)
        self.prior_sd = likelihood.fields.prior_sd.flat[self.free]
        self.size = len(self.free) + (noise.sd > 0)
        self.tilt = np.zeros(self.size)

    def tilted(self, tilt: np.ndarray) -> "Posterior":
        """With tilt · θ added to the log density."""
        other = copy.copy(self)
        other.tilt = tilt
        return other

    @property
    def is_weight(self) -> np.ndarray:
        """Which entries of θ are weights of basis functions, as against levels and noise."""
        weights = self.free >= len(self.likelihood.fields.fields)
        return np.r_[weights, np.zeros(self.size - len(self.free), dtype=bool)]

    def coefficients(self, theta: np.ndarray) -> np.ndarray:
        coefficients = self.likelihood.fields.prior_mean.copy()
        coefficients.reshape(-1)[self.free] += self.prior_sd * theta[: len(self.free)]
        return coefficients

    def at(self, theta: np.ndarray, knots: np.ndarray, with_gradient: bool = False) -> Point:
        log_ratio = self.noise.sd * theta[-1] if self.noise.sd else 0.0
        if not abs(log_ratio) < 200:
            raise NumericalError("the noise variance is out of range")
        noise_variance = self.noise.median * math.exp(log_ratio)
        return self._point(
            theta, knots, noise_variance, self.likelihood.parent(self.coefficients(theta)), with_gradient
        )

    def with_knots(self, point: Point, knots: np.ndarray) -> Point:
        assert point.parent is not None
        return self._point(point.theta, knots, point.noise_variance, point.parent)

    def with_gradient(self, point: Point) -> Point:
        if point.gradient is not None:
            return point
        if point.parent is None:
            return self.at(point.theta, point.knots, with_gradient=True)
        return self._point(point.theta, point.knots, point.noise_variance, point.parent, True)

    def _point(
        self,
        theta: np.ndarray,
        knots: np.ndarray,
        noise_variance: float,
        parent: Parent,
        with_gradient: bool = False,
    ) -> Point:
        gradient = None
        if with_gradient:
            evaluation, slopes = self.likelihood.differentiate(parent, knots, noise_variance)
            by_theta = np.append(
                slopes.coefficients.flat[self.free] * self.prior_sd, slopes.log_noise_variance * self.noise.sd
            )
            gradient = by_theta[: self.size] + self.tilt - theta, slopes.links
            if not np.isfinite(gradient[0]).all():
                raise NumericalError("the gradient is not finite")
        else:
            evaluation = self.likelihood.evaluate(parent, knots, noise_variance)
        log_density = evaluation.log_likelihood + float((self.tilt - 0.5 * theta) @ theta)
        kept = parent if isinstance(self.knots, Domain) else None
        return Point(
            theta, knots, noise_variance, parent.coefficients, kept, evaluation, log_density, gradient
        )

    def seconds_to_evaluate(self, with_gradient: bool) -> float:
        point = self.initial_point(np.random.default_rng(0))
        if with_gradient:
            self.with_gradient(point)
        started = time.perf_counter()
        self.at(point.theta, point.knots, with_gradient)
        return time.perf_counter() - started

    def initial_point(self, rng: np.random.Generator, theta: np.ndarray | None = None) -> Point:
        """Random knots, and θ near the centre of the prior unless given, retreating to the centre if that fails."""
        theta = 0.25 * rng.standard_normal(self.size) if theta is None else theta
        if isinstance(self.knots, Domain):
            count = min(len(self.likelihood.observations.sites) // 30 + 1, 30)
            knots = np.array([self.knots.uniform(rng) for _ in range(count)])
        else:
            knots = self.knots
        try:
            return self.at(theta, knots)
        except NumericalError:
            return self.at(0 * theta, knots[:0] if isinstance(self.knots, Domain) else knots)
