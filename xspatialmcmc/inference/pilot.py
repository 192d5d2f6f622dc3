"""Posterior modes of a Vecchia model without knots, from which the prior is completed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..approximations.pseudo_observations import PseudoObservations
from ..approximations.vecchia.likelihood import VecchiaApproximation
from ..approximations.vecchia.neighborhoods import Neighborhoods
from ..covariance.surfaces import Surfaces
from ..model.families.base import Family
from .curvature import curvature
from .evidence import best_scales, likelihood_information
from .mode import Metric, approximate, maximize, maximize_unscaled
from .posterior import Posterior, State
from .ridge import Ridge

_THINNING, _LEAST_THINNED = 16, 200
_DECISIVE = 8.0  # in log-likelihood
_LEAST_TAU, _MOST_TAU = 0.03, 0.6
_TAU_ROUNDS = 2


def _with_taus(surfaces: Surfaces, taus: np.ndarray) -> Surfaces:
    changed = tuple(
        replace(surface, tau=float(tau)) for surface, tau in zip(surfaces.priors, taus, strict=True)
    )
    return replace(surfaces, priors=changed, centers=surfaces.centers if taus.any() else surfaces.centers[:0])


def _maximize(posterior: Posterior, state: State, precision: np.ndarray) -> State:
    return maximize(
        posterior,
        state,
        Metric.from_precision(state.theta, precision, Ridge.around(posterior, state.theta)),
        25,
    )


def _carried_over(information: np.ndarray, old: Posterior, new: Posterior) -> np.ndarray:
    """The precision of θ under a new prior, which may have fixed some of its entries."""
    before, after = old.layout, new.layout
    kept = np.isin(before.function + 1j * before.surface, after.function + 1j * after.surface)
    ratio = after.prior_sd / before.prior_sd[kept]
    return information[np.ix_(kept, kept)] * np.outer(ratio, ratio) + np.eye(new.size)


class Pilot:
    def __init__(self, observations: PseudoObservations, graph: Neighborhoods, family: Family) -> None:
        self._observations, self._graph, self._family = observations, graph, family

    def _start(self, surfaces: Surfaces, estimate: State | None) -> tuple[Posterior, State]:
        no_knots = self._observations.sites[:0]
        posterior = Posterior(
            VecchiaApproximation(self._observations, surfaces, self._graph), self._family, no_knots
        )
        return posterior, posterior.at(
            posterior.layout.theta(estimate.coefficients, estimate.parameters)
            if estimate
            else np.zeros(posterior.size),
            no_knots,
        )

    def _thinned_score(self, surfaces: Surfaces, estimate: State) -> float:
        """The log-likelihood of an evenly thinned subset, which shows how well the model bridges gaps."""
        graph = self._graph
        data = self._observations.subset(
            graph.order[graph.sequence[: max(len(graph.order) // _THINNING, _LEAST_THINNED)]]
        )
        likelihood = VecchiaApproximation(data, surfaces, Neighborhoods.build(data.sites, graph.neighbors))
        return likelihood.evaluate(
            likelihood.parent(estimate.coefficients),
            data.sites[:0],
            self._family.dispersion(estimate.parameters),
        ).log_likelihood

    def choose(self, candidates: Sequence[Surfaces]) -> tuple[Surfaces, State]:
        """The first candidate, unless a later one bridges gaps decisively better. All are held stationary."""
        scored = []
        for k, surfaces in enumerate(candidates):
            stationary = _with_taus(surfaces, np.zeros(len(surfaces.priors)))
            posterior, state = self._start(stationary, None)
            estimate = (
                approximate(posterior, maximize_unscaled(posterior, state, 40))[0]
                if posterior.size
                else state
            )
            scored.append((self._thinned_score(stationary, estimate) - k * _DECISIVE, surfaces, estimate))
        return max(scored, key=lambda entry: entry[0])[1:]

    def learn_taus(self, surfaces: Surfaces, is_unset: np.ndarray, estimate: State) -> tuple[Surfaces, State]:
        """Empirical Bayes for how far each surface varies. One that hardly does is made constant."""
        posterior, state = self._start(surfaces, estimate)
        state = maximize_unscaled(posterior, state, 15)
        for _ in range(_TAU_ROUNDS):
            taus = np.array([surface.tau for surface in surfaces.priors])
            if not taus[is_unset].any():
                break
            precision = curvature(posterior, state)
            state = _maximize(posterior, state, precision)
            information = likelihood_information(precision)
            layout = posterior.layout
            groups = {
                k: layout.is_weight & (layout.surface == k) for k in np.flatnonzero(is_unset & (taus > 0))
            }
            taus[list(groups)] *= best_scales(state, information, list(groups.values()))
            taus[is_unset] = np.where(taus < _LEAST_TAU, 0.0, np.minimum(taus, _MOST_TAU))[is_unset]
            surfaces, old = _with_taus(surfaces, taus), posterior
            posterior, state = self._start(surfaces, state)
            if posterior.size:
                state = _maximize(posterior, state, _carried_over(information, old, posterior))
        return surfaces, state
