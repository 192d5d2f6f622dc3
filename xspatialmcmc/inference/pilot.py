"""Posterior modes of a Vecchia model without knots, from which the parts left open are settled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..approximations.pseudo_observations import Observations
from ..approximations.vecchia.likelihood import VecchiaLikelihood
from ..approximations.vecchia.neighborhoods import Neighborhoods
from ..covariance.surfaces import ParameterFields
from .curvature import curvature
from .evidence import best_scales, likelihood_information
from .mode import Metric, approximate, climb, climb_blindly
from .posterior import NoisePrior, Point, Posterior
from .ridge import Ridge

_THINNING, _LEAST_THINNED = 16, 200
_DECISIVE = 8.0  # in log-likelihood
_LEAST_TAU, _MOST_TAU = 0.03, 0.6
_TAU_ROUNDS = 2


@dataclass(frozen=True, eq=False)
class Guess:
    """A mode, in terms that outlast a change of prior."""

    coefficients: np.ndarray
    noise_variance: float

    @classmethod
    def at(cls, point: Point) -> "Guess":
        return cls(point.coefficients, point.noise_variance)

    def theta(self, posterior: Posterior) -> np.ndarray:
        change = np.zeros_like(posterior.likelihood.fields.prior_mean)
        change[: len(self.coefficients)] = self.coefficients[: len(change)]
        change -= posterior.likelihood.fields.prior_mean
        noise = np.log(self.noise_variance / posterior.noise.median) / (posterior.noise.sd or 1.0)
        return np.append(change.flat[posterior.free] / posterior.prior_sd, noise)[: posterior.size]


def _with_taus(fields: ParameterFields, taus: np.ndarray) -> ParameterFields:
    changed = tuple(replace(field, tau=float(tau)) for field, tau in zip(fields.fields, taus, strict=True))
    return replace(fields, fields=changed, centers=fields.centers if taus.any() else fields.centers[:0])


def _climb(posterior: Posterior, point: Point, precision: np.ndarray) -> Point:
    return climb(
        posterior,
        point,
        Metric.from_precision(point.theta, precision, Ridge.around(posterior, point.theta)),
        25,
    )


def _carried_over(information: np.ndarray, old: Posterior, new: Posterior) -> np.ndarray:
    """The precision of θ under a new prior, which may have fixed some of its entries."""
    kept = np.isin(old.free, new.free)
    ratio = np.append(new.prior_sd / old.prior_sd[kept], 1.0)[: new.size]
    kept = np.append(kept, True)[: old.size]
    return information[np.ix_(kept, kept)] * np.outer(ratio, ratio) + np.eye(new.size)


class Pilot:
    def __init__(self, observations: Observations, graph: Neighborhoods, noise: NoisePrior) -> None:
        self._observations, self._graph, self._noise = observations, graph, noise

    def _start(self, fields: ParameterFields, guess: Guess | None) -> tuple[Posterior, Point]:
        no_knots = self._observations.sites[:0]
        posterior = Posterior(
            VecchiaLikelihood(self._observations, fields, self._graph), self._noise, no_knots
        )
        return posterior, posterior.at(
            guess.theta(posterior) if guess else np.zeros(posterior.size), no_knots
        )

    def _thinned_score(self, fields: ParameterFields, guess: Guess) -> float:
        """The log-likelihood of an evenly thinned subset, which shows how well the model bridges gaps."""
        graph = self._graph
        data = self._observations.subset(
            graph.order[graph.sequence[: max(len(graph.order) // _THINNING, _LEAST_THINNED)]]
        )
        likelihood = VecchiaLikelihood(data, fields, Neighborhoods.build(data.sites, graph.neighbors))
        return likelihood.evaluate(
            likelihood.parent(guess.coefficients), data.sites[:0], guess.noise_variance
        ).log_likelihood

    def choose(self, candidates: Sequence[ParameterFields]) -> tuple[ParameterFields, Guess]:
        """The first candidate, unless a later one bridges gaps decisively better. All are held stationary."""
        scored = []
        for k, fields in enumerate(candidates):
            stationary = _with_taus(fields, np.zeros(len(fields.fields)))
            posterior, point = self._start(stationary, None)
            guess = Guess.at(
                approximate(posterior, climb_blindly(posterior, point, 40))[0] if posterior.size else point
            )
            scored.append((self._thinned_score(stationary, guess) - k * _DECISIVE, fields, guess))
        return max(scored, key=lambda entry: entry[0])[1:]

    def learn_taus(
        self, fields: ParameterFields, is_open: np.ndarray, guess: Guess
    ) -> tuple[ParameterFields, Guess]:
        """Empirical Bayes for how far each open field varies. One that hardly does is made constant."""
        posterior, point = self._start(fields, guess)
        point = climb_blindly(posterior, point, 15)
        for _ in range(_TAU_ROUNDS):
            taus = np.array([field.tau for field in fields.fields])
            if not taus[is_open].any():
                break
            precision = curvature(posterior, point)
            point = _climb(posterior, point, precision)
            information = likelihood_information(precision)
            field = np.resize(posterior.free % len(taus), posterior.size)
            groups = {k: posterior.is_weight & (field == k) for k in np.flatnonzero(is_open & (taus > 0))}
            taus[list(groups)] *= best_scales(point, information, list(groups.values()))
            taus[is_open] = np.where(taus < _LEAST_TAU, 0.0, np.minimum(taus, _MOST_TAU))[is_open]
            fields, old = _with_taus(fields, taus), posterior
            posterior, point = self._start(fields, Guess.at(point))
            if posterior.size:
                point = _climb(posterior, point, _carried_over(information, old, posterior))
        return fields, Guess.at(point)
