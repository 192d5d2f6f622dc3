"""The target of every sampler: covariance parameters and knots, with η and β integrated out."""

import copy
import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..approximations.base import Approximation, Evaluation, Parent
from ..approximations.vecchia.ordering import maximin_order, spatial_order
from ..errors import NumericalError
from ..model.domain import Domain
from ..model.families.base import Family
from ..model.layout import ParameterLayout

_GROUPS_PER_FUNCTION, _LEAST_GROUPS = 4, 1000


@dataclass(frozen=True, eq=False)
class State:
    """A state of the chain, with what was computed there."""

    theta: np.ndarray
    knots: np.ndarray
    parameters: dict[str, float]  # of the family
    coefficients: np.ndarray
    parent: Parent | None  # kept only for moves of the knots, as it is large
    evaluation: Evaluation
    log_density: float
    derivatives: np.ndarray | None = None  # where it was asked for

    @property
    def gradient(self) -> np.ndarray:
        """The gradient of the log density by θ."""
        assert self.derivatives is not None
        return self.derivatives


class Posterior:
    """`knots` is either their fixed locations, or the domain of their prior, a Poisson process of mean one."""

    def __init__(self, approximation: Approximation, family: Family, knots: np.ndarray | Domain) -> None:
        self.approximation, self.family, self.knots = approximation, family, knots
        self.layout = ParameterLayout(approximation.surfaces, family.priors)
        self.size, self.correction = self.layout.size, np.zeros(self.layout.size)

    def corrected(self, correction: np.ndarray) -> "Posterior":
        """With correction · θ added to the log density."""
        other = copy.copy(self)
        other.correction = correction
        return other

    def with_taus(self, taus: np.ndarray) -> "Posterior":
        """Under another prior for the weights, which leaves the likelihood as it is."""
        other = copy.copy(self)
        other.layout = ParameterLayout(self.layout.surfaces.with_taus(taus), self.family.priors)
        other.size, other.correction = other.layout.size, np.zeros(other.layout.size)
        return other

    @cached_property
    def groups(self) -> tuple[np.ndarray, np.ndarray]:
        """A few sites for each basis function, evenly spread, and the nearest of them to each site."""
        surfaces = self.layout.surfaces
        sites, functions = surfaces.places(self.approximation.observations.sites), len(surfaces.prior_sd) - 1
        some = sites[:: max(len(sites) // 30_000, 1)] if functions else sites[:1]
        some = some[spatial_order(some)]
        some = some[maximin_order(some)[0][: max(_GROUPS_PER_FUNCTION * functions, _LEAST_GROUPS)]]
        return some, cKDTree(some).query(sites)[1] if functions else np.zeros(len(sites), dtype=np.intp)

    def at(self, theta: np.ndarray, knots: np.ndarray, with_gradient: bool = False) -> State:
        return self._state(
            theta, knots, self.approximation.parent(self.layout.coefficients(theta)), with_gradient
        )

    def with_knots(self, state: State, knots: np.ndarray) -> State:
        assert state.parent is not None
        return self._state(state.theta, knots, state.parent)

    def with_gradient(self, state: State) -> State:
        if state.derivatives is not None:
            return state
        if state.parent is None:
            return self.at(state.theta, state.knots, with_gradient=True)
        return self._state(state.theta, state.knots, state.parent, True)

    def _state(
        self, theta: np.ndarray, knots: np.ndarray, parent: Parent, with_gradient: bool = False
    ) -> State:
        parameters, derivatives = self.layout.parameters(theta), None
        arguments = parent, knots, self.family.dispersion(parameters)
        if with_gradient:
            evaluation, gradient = self.approximation.differentiate(*arguments)
            by_theta = self.layout.gradient(
                gradient.coefficients, self.family.gradient(gradient.log_dispersion)
            )
            derivatives = by_theta + self.correction - theta
            if not np.isfinite(by_theta).all():
                raise NumericalError("the gradient is not finite")
        else:
            evaluation = self.approximation.evaluate(*arguments)
        log_density = evaluation.log_likelihood + float((self.correction - 0.5 * theta) @ theta)
        kept = parent if isinstance(self.knots, Domain) else None
        return State(
            theta, knots, parameters, parent.coefficients, kept, evaluation, log_density, derivatives
        )

    def seconds_to_evaluate(self, with_gradient: bool) -> float:
        state = self.initial_state(np.random.default_rng(0))
        if with_gradient:
            self.with_gradient(state)
        started = time.perf_counter()
        self.at(state.theta, state.knots, with_gradient)
        return time.perf_counter() - started

    def initial_state(self, rng: np.random.Generator, theta: np.ndarray | None = None) -> State:
        """Random knots, and θ near the centre of the prior unless given, retreating to the centre if that fails."""
        theta = 0.25 * rng.standard_normal(self.size) if theta is None else theta
        if isinstance(self.knots, Domain):
            count = min(len(self.approximation.observations.sites) // 30 + 1, 30)
            knots = np.array([self.knots.uniform(rng) for _ in range(count)])
        else:
            knots = self.knots
        try:
            return self.at(theta, knots)
        except NumericalError:
            return self.at(0 * theta, knots[:0] if isinstance(self.knots, Domain) else knots)
