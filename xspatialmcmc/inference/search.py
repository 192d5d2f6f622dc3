"""The modes of the candidates, in rounds that report their progress and that a checkpoint can keep."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np

from .._numerics.parallel import side_by_side
from ..approximations.pseudo_observations import PseudoObservations
from ..approximations.vecchia.remainder import VecchiaRemainder, graph_of
from ..covariance.surfaces import SD, Surfaces
from ..model.candidates import Candidate
from ..model.families.base import Family
from ..model.footprint import Footprint
from ..model.model import Model
from ..prediction.moments import Kriging
from .evidence import learn_taus
from .information import information
from .metric import Metric
from .mode import is_near_mode, maximize
from .posterior import Posterior, State
from .propagation import Propagated, Propagation

_SAMPLES = 2500, 24_000, 100_000  # sites for the pilots, for the varying surfaces, and for a fine basis
_SAMPLE_OF_COUNTS, _SAMPLE_WITH_TIME, _PATCH_WITH_TIME = 12_000, 4000, 300
_QUICK_NEIGHBORS = 10
_PILOT_ROUNDS, _ROUNDS, _LAST_ROUNDS, _STEPS = 6, 4, 3, 4
_PROPAGATION_ROUNDS, _LAST_SWEEPS = 12, 40
_SETTLED, _MATCHED = 0.08, 0.005  # a round's change on the link scales, and the last sweep's in posterior sds
_MOST_SITES_SIDE_BY_SIDE = 200_000  # for memory's sake


@dataclass(frozen=True, eq=False)
class Estimate:
    """Where a search stands, in terms that outlast a change of the data or of τ."""

    coefficients: np.ndarray
    parameters: dict[str, float]
    taus: np.ndarray
    log_likelihood: float = 0.0
    effective: float = 0.0  # the number of parameters that the data pin down, over that of the sites
    is_final: bool = False
    precision: np.ndarray | None = None  # of θ, after a round with all the data
    propagated: Propagated | None = None


Found = tuple[Candidate, Estimate]


@dataclass(eq=False)
class Rounds:
    """The result of every round so far. One that is here already, from a checkpoint, is not run again."""

    results: dict[str, Estimate]
    report: Callable[[float], None] = lambda share: None  # of all the work
    stop: threading.Event = field(default_factory=threading.Event)
    _lock: Any = field(default_factory=threading.Lock)

    def run(
        self, name: str, estimate: Estimate, count: int, share: float, step: Callable[[Estimate], Estimate]
    ) -> Estimate:
        for number in range(count):
            if self.stop.is_set():
                raise KeyboardInterrupt
            key, was_final = f"{name}, round {number}", estimate.is_final
            estimate = estimate if was_final else self.results.get(key) or step(estimate)
            with self._lock:
                if not was_final:
                    self.results[key] = estimate
                    if (
                        before := self.results.get(f"{name}, round {number - 1}")
                    ) and before.propagated:  # it is large
                        self.results[f"{name}, round {number - 1}"] = replace(before, propagated=None)
                self.report(share)
        return estimate


def _with_new_taus(
    posterior: Posterior, state: State, matrix: np.ndarray, taus: np.ndarray
) -> tuple[Posterior, State, np.ndarray]:
    """The same place and information under another prior. Weights whose τ has become zero are dropped."""
    old = posterior.layout.surfaces.taus
    scales = np.append(taus / np.where(old > 0, old, 1.0), 1.0)[posterior.layout.tau]
    kept, posterior = scales > 0, posterior.with_taus(taus)
    theta, matrix = state.theta[kept] / scales[kept], (matrix * np.outer(scales, scales))[np.ix_(kept, kept)]
    if not kept.all():
        return posterior, posterior.at(theta, state.knots, with_gradient=True), matrix
    gradient, log_density = (
        (state.gradient + state.theta) * scales - theta,
        state.evaluation.log_likelihood - theta @ theta / 2,
    )
    return posterior, replace(state, theta=theta, derivatives=gradient, log_density=log_density), matrix


def _round(posterior: Posterior, unset: np.ndarray | None, start: Estimate) -> Estimate:
    """One information, an update of any `unset` τ, and a few steps of L-BFGS."""
    posterior, taus = posterior.with_taus(start.taus), start.taus
    theta = posterior.layout.theta(start.coefficients, start.parameters)
    state = posterior.at(theta, np.asarray(posterior.knots), with_gradient=True)
    matrix, is_flat = (
        information(posterior, state),
        taus.any() and not theta[posterior.layout.is_weight].any(),
    )
    if (
        unset is not None and (unset & (taus > 0)).any() and not is_flat
    ):  # from afar, the quadratic model is poor
        taus = learn_taus(posterior, state, matrix, unset)
        posterior, state, matrix = _with_new_taus(posterior, state, matrix, taus)
    precision = matrix + np.eye(posterior.size)
    metric = Metric.from_precision(state.theta, precision)
    end = maximize(posterior, state, metric, _STEPS if taus.any() else 2 * _STEPS)
    # The information must also have been taken near the end.
    gain, sites = end.log_density - state.log_density, len(posterior.approximation.order)
    is_final = is_near_mode(posterior, (metric.force(end) ** 2).sum() / 2) and gain < 0.02 * sites
    effective = (posterior.size - float((metric.root**2).sum())) / sites
    return Estimate(
        end.coefficients,
        end.parameters,
        taus,
        end.evaluation.log_likelihood,
        effective,
        bool(is_final and not is_flat),
        precision if unset is None else None,
    )


class Search:
    """Under Vecchia's approximation without knots, whatever the model's remainder.

    Each candidate is first fitted as stationary to a small sample of the sites, with few neighbours. If it varies,
    it then learns from all the sites, or from a large sample. Only the chosen ones get their fine basis, and are
    taken to the mode for all the data and neighbours.
    """

    def __init__(self, model: Model, data: PseudoObservations, footprint: Footprint, rounds: Rounds) -> None:
        self._rounds, self._neighbors = rounds, model.remainder.neighbors
        has_time = bool(model.surfaces.speed)
        # With time, few neighbours let the field that changes pass for the static one.
        self._quick = self._neighbors if has_time else min(self._neighbors, _QUICK_NEIGHBORS)
        # A small sample says little if its rows are counts, or if they are shared out among dates.
        first = max(
            _SAMPLES[0],
            _SAMPLE_WITH_TIME * has_time,
            _SAMPLE_OF_COUNTS * bool(model.family.link) * (not has_time),
        )
        self._samples = [
            footprint.sample(count, _PATCH_WITH_TIME if has_time else 48) for count in (first, *_SAMPLES[1:])
        ]
        self._graphs: list[dict] = [data.shared, {}, {}, {}]
        self._take(data, model.family)
        # In sites times neighbours times rounds: to fit them all, and to finish two.
        varying, chosen = (
            min(sum(c.surfaces.taus.any() for c in model.candidates), 2),
            min(len(model.candidates), 2),
        )
        quick = (
            _PILOT_ROUNDS * len(self._small.sites) * 4
            + _ROUNDS * varying * len(self._large.sites)
            + varying * len(self._largest.sites)
        )
        self._work = float(quick * self._quick + chosen * _LAST_ROUNDS * len(data.sites) * self._neighbors)
        self._work += (
            2 * _PROPAGATION_ROUNDS * len(data.sites) * self._neighbors * (not model.family.is_exact)
        )

    def _take(self, data: PseudoObservations, family: Family) -> None:
        """New values at the same sites, whose neighbours are known by now."""
        self.family, self.data = family, data.sharing(self._graphs[0])
        self._small, self._large, self._largest = (
            data.subset(some).sharing(graphs) if len(some) < len(data.sites) else self.data
            for some, graphs in zip(self._samples, self._graphs[1:], strict=True)
        )

    def _posterior(self, surfaces: Surfaces, data: PseudoObservations, neighbors: int) -> Posterior:
        return Posterior(
            VecchiaRemainder(neighbors).approximation(data, surfaces), self.family, data.sites[:0]
        )

    def _run(
        self,
        name: str,
        surfaces: Surfaces,
        data: PseudoObservations,
        unset: np.ndarray | None,
        count: int,
        start: Estimate,
    ) -> Estimate:
        neighbors = self._neighbors if unset is None else self._quick
        posterior = cache(
            partial(self._posterior, surfaces, data, neighbors)
        )  # not for rounds that a checkpoint has
        share = len(data.sites) * neighbors / self._work
        return self._rounds.run(
            name, start, count, share, lambda estimate: _round(posterior(), unset, estimate)
        )

    def propagate(self, name: str, propagation: Propagation, surfaces: Surfaces, start: Estimate) -> Estimate:
        """Sweeps and rounds by turns, until both stand still. All later rounds see its pseudo-observations."""

        def take(state: Propagated) -> None:
            self._take(propagation.uncrowded(state).site_means(), propagation.family(state))

        def step(before: Estimate) -> Estimate:
            old = before.propagated or propagation.start()
            state = propagation.settled(old, surfaces, before.coefficients, 2, _SETTLED)
            take(state := propagation.sweep(state, surfaces, before.coefficients, learns=True))
            posterior = self._posterior(surfaces, self._large, self._neighbors)
            after = _round(posterior, None, replace(before, parameters=self.family.medians))
            changes = [prior.shift(old.parameters[name]) for name, prior in self.family.priors.items()]
            change = np.abs([*(after.coefficients - before.coefficients)[0], *changes, state.misfit]).max()
            return replace(after, is_final=bool(change < _SETTLED), precision=None, propagated=state)

        def settle(estimate: Estimate) -> Estimate:
            assert estimate.propagated
            state = propagation.sweep(estimate.propagated, surfaces, estimate.coefficients, learns=False)
            return replace(
                estimate,
                propagated=propagation.settled(
                    state, surfaces, estimate.coefficients, _LAST_SWEEPS, _MATCHED
                ),
            )

        share = len(self.data.sites) * self._neighbors / self._work
        estimate = self._rounds.run(name, replace(start, is_final=False), _PROPAGATION_ROUNDS, share, step)
        estimate = self._rounds.run(f"{name}, settled", replace(estimate, is_final=False), 1, 0.0, settle)
        assert estimate.propagated
        take(estimate.propagated)
        return estimate

    def pilots(self, candidates: Sequence[Candidate]) -> list[Estimate]:
        def pilot(candidate: Candidate) -> Estimate:
            surfaces = candidate.surfaces.stationary()
            start, unset = (
                Estimate(surfaces.prior_mean, self.family.medians, surfaces.taus),
                surfaces.taus > 0,
            )
            return self._run(f"{candidate.name}, pilot", surfaces, self._small, unset, _PILOT_ROUNDS, start)

        distinct = {candidate.surfaces.stationary().priors: candidate for candidate in candidates}
        graph_of(self._small, self._quick)
        found = dict(
            zip(distinct, side_by_side(pilot, list(distinct.values()), self._rounds.stop), strict=True)
        )
        return [found[candidate.surfaces.stationary().priors] for candidate in candidates]

    def vary(self, piloted: Sequence[Found], unset: Callable[[Surfaces], np.ndarray]) -> list[Estimate]:
        def vary(pair: Found) -> Estimate:
            surfaces = replace(pair[0].surfaces, fine=None)
            start, rounds = (
                replace(pair[1], taus=surfaces.taus, is_final=False),
                _ROUNDS * bool(surfaces.taus.any()),
            )
            return self._run(pair[0].name, surfaces, self._large, unset(surfaces), rounds, start)

        graph_of(self._large, self._quick)
        return side_by_side(vary, piloted, self._rounds.stop)

    def kriging(self, candidate: Candidate, estimate: Estimate) -> Kriging:
        """With the trend's posterior from the small sample."""
        surfaces, knots = replace(candidate.surfaces, fine=None), self.data.sites[:0]
        approximation = self._posterior(surfaces, self._small, self._quick).approximation
        dispersion = self.family.dispersion(estimate.parameters)
        evaluation = approximation.evaluate(approximation.parent(estimate.coefficients), knots, dispersion)
        return Kriging(surfaces, math.inf, estimate.coefficients, knots, dispersion, evaluation)

    def finish(self, chosen: Sequence[Found]) -> list[Estimate]:
        def finish(pair: Found) -> Estimate:
            candidate, estimate = pair[0], replace(pair[1], is_final=False)
            if not self.family.is_exact:
                estimate = replace(estimate, parameters=self.family.medians, propagated=None)
            if candidate.surfaces.fine and estimate.taus[SD]:
                start = replace(estimate, taus=np.r_[estimate.taus[:-1], candidate.surfaces.fine.tau])
                last = np.arange(len(start.taus)) == len(start.taus) - 1
                estimate = self._run(
                    f"{candidate.name}, fine", candidate.surfaces, self._largest, last, 1, start
                )
            surfaces, start = (
                candidate.surfaces.with_taus(estimate.taus).pruned(),
                replace(estimate, is_final=False),
            )
            start = replace(start, coefficients=start.coefficients[: len(surfaces.prior_sd)])
            return self._run(f"{candidate.name}, last", surfaces, self.data, None, _LAST_ROUNDS, start)

        graph_of(self.data, self._neighbors)
        if any(candidate.surfaces.fine for candidate, _ in chosen):
            graph_of(self._largest, self._quick)
        if len(self.data.sites) > _MOST_SITES_SIDE_BY_SIDE:
            return list(map(finish, chosen))
        return side_by_side(finish, chosen, self._rounds.stop)
