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
from ..approximations.site_means import SiteMeans
from ..approximations.vecchia.conditionals import conditional_weights
from ..approximations.vecchia.likelihood import VecchiaApproximation
from ..approximations.vecchia.remainder import VecchiaRemainder
from ..covariance.covariance import Covariance
from ..covariance.inputs import Axes
from ..covariance.predictive_process import PredictiveProcess
from ..covariance.remainder import JITTERS
from ..errors import NumericalError
from .tiles import SiteDraw

_TOLERANCE = 1e-7
_MOST_STEPS = 3000


def _whitening(approximation: VecchiaApproximation, of_surfaces: np.ndarray) -> sparse.csr_array:
    """Vecchia's factor of a field without noise."""
    cliques = approximation.graph.cliques
    pairs = approximation.parent(of_surfaces).pairs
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
        """None where there is no such part, or where places are seen only once, as the split would then be slow."""
        covariance = whole.covariance
        lasting = covariance.lasting_terms
        if not lasting or not isinstance(whole, VecchiaApproximation):
            return None
        places, place = np.unique(covariance.axes.places(whole.data.sites), axis=0, return_inverse=True)
        if 2 * len(places) > len(place):
            return None
        in_space = Covariance(Axes(covariance.axes.place, on_sphere=covariance.axes.on_sphere), lasting)
        static = VecchiaRemainder(whole.graph.neighbors).approximation(
            SiteMeans.without_values(places), in_space
        )
        others = covariance.with_terms(term for term in covariance.terms if term not in lasting)
        changing = VecchiaApproximation(whole.data.reordered(np.argsort(whole.order)), others, whole.graph)
        return cls(changing, static, np.argsort(static.order)[place.ravel()])

    def split(self, state: Conditioned, draw: SiteDraw) -> list[SiteDraw]:
        """Given the sum, the static values solve least squares with targets that are perturbed at random."""
        total = draw.deviation + state.parts.features @ state.eta
        named = draw.covariance.surfaces.by_name(draw.weights)
        of_changing = self.changing.covariance.surfaces.from_names(named)
        of_static = self.static.covariance.surfaces.from_names(named)
        seed = replace(draw.seed, dataset=draw.seed.dataset + 1)
        count = len(self.static.order)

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

        def of_part(covariance: Covariance, weights: np.ndarray, values: np.ndarray) -> SiteDraw:
            process = PredictiveProcess(covariance.new_records(0))
            return replace(
                draw,
                covariance=covariance,
                weights=weights,
                process=process,
                eta=np.empty(0),
                deviation=values,
            )

        return [
            of_part(self.changing.covariance, of_changing, total - static[self.place]),
            replace(of_part(self.static.covariance, of_static, static), seed=seed),
        ]
