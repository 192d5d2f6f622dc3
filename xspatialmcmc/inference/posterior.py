"""The target of every sampler: covariance parameters and knots, with η and β integrated out."""

import copy
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..approximations.base import Approximation, Evaluation, Parent
from ..covariance.covariance import NO_KNOTS
from ..errors import NumericalError
from ..model.domain import Domain
from ..model.draw import Draw
from ..model.families.base import Family
from ..model.layout import ParameterLayout
from ..neighbors.tree import maximin_order, spatial_order

_CELLS_PER_FUNCTION = 4
_LEAST_CELLS = 1000
_SITES_TO_SPREAD = 30_000


@dataclass(frozen=True, eq=False)
class State:
    """A state of the chain, with what was computed there."""

    theta: np.ndarray
    knots: np.ndarray
    parameters: dict[str, float]  # of the family
    weights: np.ndarray
    parent: Parent | None  # kept only for moves of the knots, as it is large
    evaluation: Evaluation
    log_density: float
    derivatives: np.ndarray | None = None  # where it was asked for

    @property
    def gradient(self) -> np.ndarray:
        """The gradient of the log density by θ."""
        assert self.derivatives is not None
        return self.derivatives

    @property
    def position(self) -> tuple[np.ndarray, np.ndarray]:
        """All that is needed to compute the state again."""
        return self.theta, self.knots

    def draw(self, rng: np.random.Generator) -> Draw:
        return Draw(self.weights, self.parameters, self.knots, self.evaluation.beta(rng))


class Posterior:
    """`knots` is either their fixed locations, or the domain of their prior, a Poisson process of mean one."""

    def __init__(
        self, approximation: Approximation, family: Family, knots: np.ndarray | Domain = NO_KNOTS
    ) -> None:
        self.approximation = approximation
        self.family = family
        self.knots = knots
        self.layout = ParameterLayout(approximation.covariance.surfaces, family.priors)
        self.correction: np.ndarray | float = 0.0

    @property
    def size(self) -> int:
        return self.layout.size

    @property
    def sites(self) -> np.ndarray:
        return self.approximation.data.sites

    @property
    def is_transdimensional(self) -> bool:
        """Whether the number of knots is sampled."""
        return isinstance(self.knots, Domain)

    def corrected(self, correction: np.ndarray) -> "Posterior":
        """With correction · θ added to the log density."""
        other = copy.copy(self)
        other.correction = correction
        return other

    def with_taus(self, taus: Mapping[str, float]) -> "Posterior":
        """Under another prior for the weights, which leaves the likelihood as it is."""
        other = copy.copy(self)
        other.layout = ParameterLayout(
            self.approximation.covariance.with_taus(taus).surfaces, self.family.priors
        )
        vars(other)["cells"] = self.cells
        return other

    @cached_property
    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        """Voronoi cells so small that the basis functions hardly change within one: a site of each, and each site's."""
        bases = self.layout.surfaces.varying_bases
        if not bases:
            return self.sites[:1], np.zeros(len(self.sites), dtype=np.intp)
        names = list(dict.fromkeys(name for basis in bases for name in basis.inputs))
        points = self.approximation.covariance.axes.named(self.sites).select(names)
        count = max(_CELLS_PER_FUNCTION * sum(len(basis.labels) for basis in bases), _LEAST_CELLS)
        centers = np.arange(0, len(points), max(len(points) // _SITES_TO_SPREAD, 1))
        centers = centers[spatial_order(points[centers])]
        centers = centers[maximin_order(points[centers])[0][:count]]
        return self.sites[centers], cKDTree(points[centers]).query(points)[1]

    def at(self, theta: np.ndarray, knots: np.ndarray | None = None, with_gradient: bool = False) -> State:
        """Fixed knots need not be given."""
        knots = np.asarray(self.knots) if knots is None else knots
        return self._state(theta, knots, self.approximation.parent(self.layout.weights(theta)), with_gradient)

    def moved(self, state: State, theta: np.ndarray, with_gradient: bool = False) -> State:
        """At another θ, with the rest of the state as it is."""
        return self.at(theta, state.knots, with_gradient)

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
        parameters = self.layout.parameters(theta)
        dispersion = self.family.dispersion(parameters)
        derivatives = None
        if with_gradient:
            evaluation, gradient = self.approximation.differentiate(parent, dispersion, knots)
            by_theta = self.layout.gradient(
                gradient.weights, self.family.gradient(gradient.log_dispersion, parameters)
            )
            if not np.isfinite(by_theta).all():
                raise NumericalError("the gradient is not finite")
            derivatives = by_theta + self.correction - theta
        else:
            evaluation = self.approximation.evaluate(parent, dispersion, knots)
        log_density = evaluation.log_likelihood + float((self.correction - 0.5 * theta) @ theta)
        kept = parent if self.is_transdimensional else None
        return State(theta, knots, parameters, parent.weights, kept, evaluation, log_density, derivatives)

    def conditionals(self, state: State, surfaces: list[int]) -> np.ndarray:
        """As `Approximation.conditionals`."""
        dispersion = self.family.dispersion(state.parameters)
        return self.approximation.conditionals(state.weights, dispersion, state.knots, surfaces)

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
            count = min(len(self.sites) // 30 + 1, 30)
            knots = np.array([self.knots.uniform(rng) for _ in range(count)])
        else:
            knots = self.knots
        try:
            return self.at(theta, knots)
        except NumericalError:
            return self.at(0 * theta, knots[:0] if isinstance(self.knots, Domain) else knots)
