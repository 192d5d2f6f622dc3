"""Expectation propagation (Minka, 2001): a Gaussian pseudo-observation for each row of another family.

A row's cavity is the field there given all the other rows. Its pseudo-observation is chosen so that, with the cavity,
it gives the field the mean and variance that the row itself would. Where that holds for all rows, the Gaussian
likelihood of the pseudo-observations has the right gradient by the covariance parameters. So sweeps over the rows
alternate with rounds of the search for the mode.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._numerics.parallel import in_parts
from ..approximations.vecchia.remainder import VecchiaRemainder
from ..covariance.surfaces import Surfaces
from ..model.families.base import Family, Tilted
from ..model.observations import Observations, Responses
from ..prediction.boxes import SiteBoxes
from ..prediction.leave_one_out import cavities
from ..prediction.moments import Kriging

_DAMPING = 0.7
# Of the cavity's precision: a row's least, and the most to which it is raised.
_LEAST_SHARE, _MOST_RAISED = 1e-7, 0.02
_ROWS_FOR_PARAMETERS, _ROWS_AT_ONCE = 8000, 4096


@dataclass(frozen=True, eq=False)
class Propagated:
    """Where the sweeps stand."""

    values: np.ndarray
    precisions: np.ndarray
    parameters: dict[str, float]  # of the family
    sds: dict[str, float]  # of those, on the scale of their priors
    misfit: float = math.inf  # by how much the field's moments were off in the last sweep, in its sds


def _newton(
    function: Callable[[np.ndarray], float], x: np.ndarray, prior_sd: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A damped step towards the peak of a log-likelihood plus a normal prior, and the posterior sds."""
    h, steps, here = 0.02, 0.02 * np.eye(len(x)), function(x)
    up, down = (np.array([function(x + sign * step) for step in steps]) for sign in (1, -1))
    curvature = np.diag(2 * here - up - down)
    for i, j in itertools.combinations(range(len(x)), 2):
        curvature[i, j] = curvature[j, i] = up[i] + up[j] - here - function(x + steps[i] + steps[j])
    values, axes = np.linalg.eigh(curvature / h**2)
    covariance = np.linalg.inv((axes * np.abs(values)) @ axes.T + np.diag(prior_sd**-2.0))
    step = _DAMPING * covariance @ ((up - down) / (2 * h) - x / prior_sd**2)
    return x + step / max(np.abs(step).max(), 1.0), np.sqrt(covariance.diagonal())


class Propagation:
    """Rows that are `crowded` get their pseudo-observations, but say nothing of the parameters."""

    def __init__(
        self,
        family: Family,
        responses: Responses,
        rough: Observations,
        crowded: np.ndarray,
        boxes: SiteBoxes,
        neighbors: int,
    ) -> None:
        self._family, self.responses, self._rough, self.crowded = family, responses, rough, crowded
        self._blocks, self._remainder = boxes.blocks(rough.points), VecchiaRemainder(neighbors)
        self._some = np.sort(
            np.random.default_rng(0).permutation(np.flatnonzero(~crowded))[:_ROWS_FOR_PARAMETERS]
        )
        self._shared: dict = {}

    def start(self) -> Propagated:
        precisions = np.full(len(self.crowded), 1 / self._rough.least_squares.residual.var())
        sds = {name: prior.sd for name, prior in self._family.priors.items()}
        return Propagated(self._rough.values, precisions, self._family.medians, sds)

    def observations(self, state: Propagated) -> Observations:
        return self._rough.with_values(state.values, state.precisions)

    def uncrowded(self, state: Propagated) -> Observations:
        return (
            self.observations(state).subset(~self.crowded) if self.crowded.any() else self.observations(state)
        )

    def family(self, state: Propagated) -> Family:
        """With the posteriors of its parameters in place of their priors."""
        priors = {
            name: replace(prior, median=state.parameters[name], sd=state.sds[name])
            for name, prior in self._family.priors.items()
        }
        return replace(self._family, priors=priors)

    def _tilted(self, rows: np.ndarray, cavity: np.ndarray, parameters: dict[str, float]) -> Tilted:
        mean, variance = cavity

        def of_part(first: int, stop: int) -> np.ndarray:
            pieces = np.array_split(rows[first:stop], -(-(stop - first) // _ROWS_AT_ONCE))
            return np.hstack(
                [
                    self._family.tilted(self.responses.subset(k), mean[k], variance[k], parameters)
                    for k in pieces
                ]
            )

        return Tilted(*np.hstack(in_parts(of_part, len(rows), 100 * len(rows))))

    def _with_new_parameters(self, state: Propagated, cavity: np.ndarray) -> Propagated:
        """The rows' densities under their cavities have the gradient of the whole likelihood."""
        free = {name: prior for name, prior in self._family.priors.items() if prior.sd}
        if not free:
            return state

        def parameters(x: np.ndarray) -> dict[str, float]:
            return state.parameters | {
                name: free[name].value(shift) for name, shift in zip(free, x, strict=True)
            }

        x, sds = _newton(
            lambda x: self._tilted(self._some, cavity, parameters(x)).log_density.sum(),
            np.array([prior.shift(state.parameters[name]) for name, prior in free.items()]),
            np.array([prior.sd for prior in free.values()]),
        )
        return replace(
            state, parameters=parameters(x), sds=state.sds | dict(zip(free, sds.tolist(), strict=True))
        )

    def sweep(
        self,
        state: Propagated,
        surfaces: Surfaces,
        coefficients: np.ndarray,
        learns: bool,
        damping: float = _DAMPING,
    ) -> Propagated:
        """Update all rows at once, and first the family's parameters if it `learns`."""
        observations = self.observations(state)
        data = observations.site_means().sharing(self._shared)
        approximation, knots = self._remainder.approximation(data, surfaces), data.sites[:0]
        evaluation = approximation.evaluate(approximation.parent(coefficients), knots, 1.0)
        kriging = Kriging(surfaces, math.inf, coefficients, knots, 1.0, evaluation)
        mean, variance = cavity = np.array(cavities(kriging, data, self._blocks, observations))
        state = self._with_new_parameters(state, cavity) if learns else state
        tilted = self._tilted(np.arange(len(mean)), cavity, state.parameters)

        slope = (tilted.mean - mean) / variance
        least = np.clip(slope**2 / self._family.farthest**2, _LEAST_SHARE / variance, _MOST_RAISED / variance)
        precisions = np.maximum(1 / tilted.variance - 1 / variance, least)
        shifts = precisions * tilted.mean + slope
        old, new = 1 / variance + state.precisions, 1 / variance + precisions
        misses = (tilted.mean - (mean / variance + state.precisions * state.values) / old) ** 2 * new
        damping = damping if math.isfinite(state.misfit) else 1.0
        precisions = damping * precisions + (1 - damping) * state.precisions
        shifts = damping * shifts + (1 - damping) * state.precisions * state.values
        misfit = math.sqrt(np.mean(misses + np.log(new / old) ** 2 / 4))
        return replace(state, values=shifts / precisions, precisions=precisions, misfit=misfit)

    def settled(
        self, state: Propagated, surfaces: Surfaces, coefficients: np.ndarray, most: int, tolerance: float
    ) -> Propagated:
        """Sweep until the moments match. Rows that all move at once can overshoot, and then the steps shrink."""
        damping = _DAMPING
        for number in range(most):
            if state.misfit < tolerance:
                break
            before, state = state.misfit, self.sweep(state, surfaces, coefficients, False, damping)
            damping *= 0.7 if number and state.misfit > before else 1.0
        return state
