"""A field at the sites, split into its static part and the part that changes with time.

Tiles simulate the two apart. Drawn as one, each from its neighbours in space and time, the static part would fade from
date to date between the stations, and changes would seem larger than they are.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from .._numerics.random_streams import Stream
from ..approximations.base import Approximation, Conditioned
from ..approximations.pseudo_observations import PseudoObservations
from ..approximations.vecchia.conditionals import conditional_weights
from ..approximations.vecchia.likelihood import VecchiaApproximation
from ..approximations.vecchia.remainder import VecchiaRemainder
from ..covariance.predictive_process import PredictiveProcess
from ..covariance.remainder import JITTERS
from ..covariance.surfaces import STATIC
from ..errors import NumericalError
from .tiles import SiteDraw

_TOLERANCE, _MOST_STEPS = 1e-7, 3000


def _whitening(approximation: VecchiaApproximation, coefficients: np.ndarray) -> sparse.csr_array:
    """Vecchia's factor of a field without noise."""
    cliques, pairs = approximation.graph.cliques, approximation.parent(coefficients).pairs
    for jitter in JITTERS:
        weights, log_determinant = conditional_weights(cliques, pairs, jitter * pairs[cliques.indptr[:-1]])
        if math.isfinite(log_determinant):
            rows = np.arange(len(weights)).repeat(weights.shape[1])
            return sparse.csr_array((weights.ravel(), (rows, cliques.members.clip(0).ravel())))
    raise NumericalError("The static part of a field could not be simulated.")


@dataclass(frozen=True, eq=False)
class StaticPart:
    changing: VecchiaApproximation  # at the sites
    static: VecchiaApproximation  # at their places
    place: np.ndarray  # of each site

    @classmethod
    def of(cls, whole: Approximation) -> "StaticPart | None":
        """Where places are seen only once, the split would be slow, and none is made."""
        surfaces, is_static = whole.surfaces, whole.surfaces.columns_of(STATIC)
        if not is_static.any() or not isinstance(whole, VecchiaApproximation):
            return None
        places, place = np.unique(surfaces.places(whole.observations.sites), axis=0, return_inverse=True)
        if 2 * len(places) > len(place):
            return None
        empty = PseudoObservations(
            places, np.zeros((len(places), 1)), np.ones(len(places)), np.zeros((1, 1)), len(places), 0.0
        )
        static = VecchiaRemainder(whole.graph.neighbors).approximation(
            empty, replace(surfaces.part(is_static).stationary(), speed=None)
        )
        changing = VecchiaApproximation(
            whole.observations.reordered(np.argsort(whole.order)), surfaces.part(~is_static), whole.graph
        )
        return cls(changing, static, np.argsort(static.order)[place.ravel()])

    def split(self, whole: Approximation, state: Conditioned, draw: SiteDraw) -> list[SiteDraw]:
        """Given the sum, the static values solve least squares with targets that are perturbed at random."""
        total, is_static = (
            draw.deviation + state.parts.features @ state.eta,
            whole.surfaces.columns_of(STATIC),
        )
        of_changing, of_static = (
            np.ascontiguousarray(draw.coefficients[:, ~is_static]),
            np.ascontiguousarray(draw.coefficients[:1, is_static]),
        )
        seed, count = replace(draw.seed, dataset=draw.seed.dataset + 1), len(self.static.order)

        whitening = _whitening(self.changing, of_changing)
        at_places = sparse.csr_array((np.ones(len(total)), (np.arange(len(total)), self.place)))
        rows = sparse.vstack([whitening @ at_places, _whitening(self.static, of_static)], "csr")
        targets = np.r_[whitening @ total, np.zeros(count)] + seed.normals(
            Stream.REMAINDER, len(total) + count
        )
        normal = LinearOperator((count, count), lambda values: (rows @ values) @ rows)
        scaling = sparse.diags_array(1 / (rows**2).sum(axis=0))
        static, failed = cg(normal, targets @ rows, rtol=_TOLERANCE, maxiter=_MOST_STEPS, M=scaling)
        if failed:
            raise NumericalError(
                f"The static part of chain {seed.chain}, draw {seed.draw} could not be simulated."
            )

        def of_part(part: VecchiaApproximation, coefficients: np.ndarray, values: np.ndarray) -> SiteDraw:
            process = PredictiveProcess(part.surfaces.new_records(0))
            return replace(
                draw, coefficients=coefficients, process=process, eta=np.empty(0), deviation=values
            )

        return [
            of_part(self.changing, of_changing, total - static[self.place]),
            replace(of_part(self.static, of_static, static), seed=seed),
        ]
