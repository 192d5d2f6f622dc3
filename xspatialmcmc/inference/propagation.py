"""Expectation propagation (Minka, 2001): a Gaussian pseudo-observation for each censored or non-Gaussian row.

Row i has the likelihood p(zᵢ | fᵢ) of the field fᵢ at its place. In its stead goes a Gaussian value yᵢ of precision
λᵢ, so that all the Gaussian machinery applies. One sweep updates all rows at once:

1. The cavity N(mᵢ, vᵢ) is the field at row i given the pseudo-observations of all the other rows.
2. The tilted distribution is the cavity times the row's true likelihood. The family gives its mean m̂ᵢ and variance v̂ᵢ.
3. The new pseudo-observation is the one that, times the cavity, has the same two moments:

       λᵢ = 1 / v̂ᵢ - 1 / vᵢ,        λᵢ yᵢ = λᵢ m̂ᵢ + (m̂ᵢ - mᵢ) / vᵢ.

   A likelihood that is not log-concave, as at an outlier, can ask for λᵢ ≤ 0. So λᵢ has a floor, and the second
   equation still matches the mean.
4. Rows that all move at once can overshoot, so λᵢ and λᵢ yᵢ go only part of the way to their new values.

Where the moments match at all rows, the Gaussian likelihood of the pseudo-observations has the right gradient by the
covariance parameters. So sweeps alternate with steps towards their mode (`rounds.py`). The family's own parameters take
a Newton step between steps 1 and 2, up the sum of the rows' log densities under their cavities.

A cavity comes from the row's neighbours alone, without the latent values of stations, which would make each sweep dear.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._numerics.parallel import in_parts
from ..approximations.site_means import SiteMeans
from ..approximations.vecchia.remainder import VecchiaRemainder
from ..covariance.covariance import Covariance
from ..model.families.base import Family, Tilted
from ..model.rows import ModelRows
from ..neighbors.search import Neighbors
from ..prediction.boxes import SiteBoxes
from ..prediction.leave_one_out import cavities
from ..prediction.moments import Kriging

_DAMPING = 0.7  # the share of the way that a step goes
# The floor of a row's precision lies between these shares of its cavity's. The higher narrows an sd by only 1%.
_LOWEST_FLOOR = 1e-7
_HIGHEST_FLOOR = 0.02
_ROWS_FOR_PARAMETERS = 8000
_ROWS_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class Propagated:
    """The state of the sweeps."""

    values: np.ndarray  # y
    precisions: np.ndarray  # λ
    parameters: dict[str, float]  # of the family
    sds: dict[str, float]  # their posterior sds given the cavities, on the scale of their priors
    # The rms change that the last sweep asked of the field's means, in sds, and of its log sds. Infinite before a
    # sweep.
    misfit: float = math.inf
    means: np.ndarray | None = None  # m̂, once there has been a sweep

    def drawn_in(self, farthest: float) -> tuple[np.ndarray, np.ndarray]:
        """Values and precisions from which to learn the covariance, each within `farthest` of its own sds from m̂.

        A pseudo-observation that lies farther rewards any covariance that widens its cavity, far beyond what its row
        does, and can turn the field into noise. The field itself keeps the lower precisions, which give truer sds.
        """
        if self.means is None:
            return self.values, self.precisions
        gradient = self.precisions * (self.values - self.means)
        precisions = np.maximum(self.precisions, (gradient / farthest) ** 2)
        return self.means + gradient / precisions, precisions


def _newton_step(
    log_likelihood: Callable[[np.ndarray], float], x: np.ndarray, prior_sd: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A damped step towards the mode under a normal prior about zero, and the posterior sds, by finite differences."""
    h = 0.02
    steps = h * np.eye(len(x))
    here = log_likelihood(x)
    up = np.array([log_likelihood(x + step) for step in steps])
    down = np.array([log_likelihood(x - step) for step in steps])
    curvature = np.diag(2 * here - up - down)
    for i, j in itertools.combinations(range(len(x)), 2):
        curvature[i, j] = curvature[j, i] = up[i] + up[j] - here - log_likelihood(x + steps[i] + steps[j])
    # Absolute eigenvalues keep the step uphill where the function is not concave.
    eigenvalues, vectors = np.linalg.eigh(curvature / h**2)
    covariance = np.linalg.inv((vectors * np.abs(eigenvalues)) @ vectors.T + np.diag(prior_sd**-2.0))
    step = _DAMPING * covariance @ ((up - down) / (2 * h) - x / prior_sd**2)
    return x + step / max(np.abs(step).max(), 1.0), np.sqrt(covariance.diagonal())


class Propagation:
    """The surplus rows of an oversampled spot get pseudo-observations too, but do not inform the parameters."""

    def __init__(self, family: Family, rows: ModelRows, remainder: VecchiaRemainder) -> None:
        self._family = family
        self._rows = rows
        self._blocks = SiteBoxes(Neighbors(rows.sites, remainder.metric), rows.axes).blocks(rows.points)
        self._remainder = remainder
        shuffled = np.random.default_rng(0).permutation(np.flatnonzero(~rows.crowded))
        self._rows_for_parameters = np.sort(shuffled[:_ROWS_FOR_PARAMETERS])
        self._shared: dict = {}

    def start(self) -> Propagated:
        rough = self._rows.rough
        precisions = np.full(len(rough.values), 1 / rough.least_squares.residual.var())
        sds = {name: prior.sd for name, prior in self._family.priors.items()}
        return Propagated(rough.values, precisions, self._family.medians, sds)

    def site_means(self, state: Propagated) -> SiteMeans:
        """Of the uncrowded rows' pseudo-observations, for learning the covariance."""
        drawn_in = state.drawn_in(self._family.farthest)
        return self._rows.means_of_uncrowded(self._rows.rough.with_values(*drawn_in))

    def family(self, state: Propagated) -> Family:
        """With the posteriors of its parameters in place of their priors."""
        priors = {
            name: replace(prior, median=state.parameters[name], sd=state.sds[name])
            for name, prior in self._family.priors.items()
        }
        return replace(self._family, priors=priors)

    def _cavities(self, state: Propagated, covariance: Covariance, weights: np.ndarray) -> np.ndarray:
        """The cavities' means and variances, as an array of (2, row)."""
        rows = self._rows.rough.with_values(state.values, state.precisions)
        data = rows.site_means().sharing(self._shared)
        kriging = Kriging.at(self._remainder.approximation(data, covariance), weights, dispersion=1.0)
        return np.array(cavities(kriging, data, self._blocks, rows))

    def _tilted(self, rows: np.ndarray, cavity: np.ndarray, parameters: dict[str, float]) -> Tilted:
        def of_batch(batch: np.ndarray) -> Tilted:
            mean, variance = cavity[:, batch]
            return self._family.tilted(self._rows.responses.subset(batch), mean, variance, parameters)

        def of_part(first: int, stop: int) -> np.ndarray:
            batches = np.array_split(rows[first:stop], math.ceil((stop - first) / _ROWS_AT_ONCE))
            return np.hstack(list(map(of_batch, batches)))

        return Tilted(*np.hstack(in_parts(of_part, len(rows), 100 * len(rows))))

    def _with_new_parameters(self, state: Propagated, cavity: np.ndarray) -> Propagated:
        free = {name: prior for name, prior in self._family.priors.items() if prior.sd}
        if not free:
            return state

        def parameters(x: np.ndarray) -> dict[str, float]:
            return state.parameters | {
                name: free[name].value(shift) for name, shift in zip(free, x, strict=True)
            }

        x, sds = _newton_step(
            lambda x: self._tilted(self._rows_for_parameters, cavity, parameters(x)).log_density.sum(),
            np.array([prior.shift(state.parameters[name]) for name, prior in free.items()]),
            np.array([prior.sd for prior in free.values()]),
        )
        return replace(
            state, parameters=parameters(x), sds=state.sds | dict(zip(free, sds.tolist(), strict=True))
        )

    def sweep(
        self,
        state: Propagated,
        covariance: Covariance,
        weights: np.ndarray,
        *,
        learns_parameters: bool = False,
        damping: float = _DAMPING,
    ) -> Propagated:
        # Steps 1 and 2.
        mean, variance = cavity = self._cavities(state, covariance, weights)
        if learns_parameters:
            state = self._with_new_parameters(state, cavity)
        tilted = self._tilted(np.arange(len(mean)), cavity, state.parameters)

        # Step 3. The floor keeps a pseudo-observation within `farthest` of its own sds from the tilted mean, unless
        # that would take more than the highest floor.
        gradient = (tilted.mean - mean) / variance  # of the row's log density, by the cavity's mean
        floor = np.clip(
            (gradient / self._family.farthest) ** 2, _LOWEST_FLOOR / variance, _HIGHEST_FLOOR / variance
        )
        precisions = np.maximum(1 / tilted.variance - 1 / variance, floor)
        weighted_values = precisions * tilted.mean + gradient

        # The misfit compares the field under the old pseudo-observation with that under the new, in mean and log sd.
        old_precision = 1 / variance + state.precisions
        new_precision = 1 / variance + precisions
        old_mean = (mean / variance + state.precisions * state.values) / old_precision
        squares = (tilted.mean - old_mean) ** 2 * new_precision + np.log(
            new_precision / old_precision
        ) ** 2 / 4

        # Step 4. The first sweep starts from a mere guess, of which nothing is worth keeping.
        if math.isfinite(state.misfit):
            precisions = damping * precisions + (1 - damping) * state.precisions
            weighted_values = damping * weighted_values + (1 - damping) * state.precisions * state.values
        return replace(
            state,
            values=weighted_values / precisions,
            precisions=precisions,
            misfit=math.sqrt(squares.mean()),
            means=tilted.mean,
        )

    def settled(
        self,
        state: Propagated,
        covariance: Covariance,
        weights: np.ndarray,
        most_sweeps: int,
        tolerance: float,
    ) -> Propagated:
        """Sweep until the misfit is below the tolerance, or `most_sweeps` times. If it rises, the steps get shorter."""
        damping = _DAMPING
        for number in range(most_sweeps):
            if state.misfit < tolerance:
                break
            before = state.misfit
            state = self.sweep(state, covariance, weights, damping=damping)
            if number and state.misfit > before:
                damping *= 0.7
        return state
