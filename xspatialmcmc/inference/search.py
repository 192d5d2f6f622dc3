"""The stages in which candidates are fitted, each dearer than the one before and so given to fewer of them.

1. `pilots`: the stationary form of each candidate, on a small subsample and with few neighbours.
2. `vary`: its surfaces and their τ on a large subsample, and then any compact basis on a larger one.
3. `without`: the same again with a fold left out, for the checks.
4. `finish`, for the chosen ones: the mode for all the data and all the neighbours.

Under a family that is not Gaussian, `propagate` gives the pseudo-observations that the later stages fit. Every stage
uses Vecchia's approximation, whatever the model's own remainder, and only the last has a low-rank part, for stations.
`model_choice.py` has the order of the calls, and the choices that are made between them. A candidate whose fit fails
is dropped.
"""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from .._numerics.parallel import side_by_side
from ..approximations.base import Approximation
from ..approximations.site_means import SiteMeans
from ..approximations.vecchia.remainder import VecchiaRemainder
from ..covariance.covariance import Covariance
from ..defaults import DEFAULTS
from ..errors import NumericalError
from ..model.families.base import Family
from ..model.rows import ModelRows
from ..neighbors.search import Metric
from ..prediction.moments import Kriging
from .posterior import Posterior
from .propagation import Propagated, Propagation
from .rounds import Estimate, Rounds, one_round

# The most rounds of each stage.
_PILOT_ROUNDS = 6
_VARYING_ROUNDS = 4
_LAST_ROUNDS = 3
_PROPAGATION_ROUNDS = 12
_LAST_SWEEPS = 40
# The sites in a patch of a subsample. With time, a patch must hold several places over several dates.
_PATCH = 48
_PATCH_WITH_TIME = 300
# Rounds end when the sweep's misfit and the changes of the surfaces' levels and the family's parameters are all below
# this.
_SETTLED = 0.08
_MATCHED = 0.005  # the misfit at which the last sweeps end
_MOST_SITES_SIDE_BY_SIDE = 200_000  # for memory's sake


class Trial(NamedTuple):
    """A candidate during the search."""

    name: str
    covariance: Covariance
    estimate: Estimate = Estimate()

    @property
    def fitted(self) -> Covariance:
        """With the τ that were learnt, and without the blocks that were switched off or not yet fitted."""
        unfitted = dict.fromkeys(self.covariance.surfaces.taus, 0.0)
        return self.covariance.with_taus(unfitted | self.estimate.taus).pruned()

    @property
    def weights(self) -> np.ndarray:
        """For the `fitted` covariance."""
        return self.fitted.surfaces.from_names(self.estimate.weights)


def _learnt_blocks(covariance: Covariance) -> list[str]:
    return [key for key, placed in covariance.surfaces.blocks.items() if placed.block.learns_tau]


class Search:
    def __init__(
        self,
        rows: ModelRows,
        data: SiteMeans,
        family: Family,
        remainder: VecchiaRemainder,
        candidates: int,
        rounds: Rounds,
    ) -> None:
        """`data` are at the sites of the rows' footprint. The number of candidates only scales the progress."""
        self.remainder = remainder
        self._rows = rows
        self._rounds = rounds
        neighbors = remainder.neighbors
        self._few_neighbors = min(neighbors, DEFAULTS.search_neighbors)
        pilot_sites = DEFAULTS.pilot_sites_under_link if family.link else DEFAULTS.pilot_sites
        patch = _PATCH
        if rows.axes.others:
            self._few_neighbors = neighbors
            pilot_sites = DEFAULTS.pilot_sites_with_time
            patch = _PATCH_WITH_TIME
        sizes = pilot_sites, DEFAULTS.sites_for_surfaces, DEFAULTS.sites_for_compact_basis
        self._subsamples = [rows.footprint.subsample(size, patch) for size in sizes]
        self._graphs: list[dict] = [data.shared, {}, {}, {}]
        self._take(data, family)

        # All the work, in sites times neighbours times rounds, for four pilots and at most two in the later stages.
        later = min(candidates, 2)
        early = 4 * _PILOT_ROUNDS * len(self._small.sites)
        early += later * (_VARYING_ROUNDS * len(self._large.sites) + len(self._largest.sites))
        whole_rounds = later * _LAST_ROUNDS + (0 if family.is_exact else 2 * _PROPAGATION_ROUNDS)
        self._work = float(early * self._few_neighbors + whole_rounds * len(data.sites) * neighbors)

    def _take(self, data: SiteMeans, family: Family) -> None:
        """Go on with new values at the same sites, whose neighbours need not be found again."""
        self.family = family
        self.data = data.sharing(self._graphs[0])
        self._small, self._large, self._largest = (
            data.subset(sites).sharing(graphs) if len(sites) < len(data.sites) else self.data
            for sites, graphs in zip(self._subsamples, self._graphs[1:], strict=True)
        )

    def use(self, metric: Metric) -> None:
        """Search for neighbours in this metric from now on."""
        self.remainder = replace(self.remainder, metric=metric)

    @property
    def _quick(self) -> VecchiaRemainder:
        return replace(self.remainder, neighbors=self._few_neighbors)

    def _run(
        self,
        name: str,
        covariance: Covariance,
        start: Estimate,
        data: SiteMeans,
        count: int,
        learnt: Collection[str] = (),
        *,
        is_last: bool = False,
    ) -> Estimate:
        remainder = self.remainder if is_last else self._quick

        @cache  # It is built on first use, as a checkpoint may have all the rounds already.
        def posterior() -> Posterior:
            return Posterior(remainder.approximation(data, covariance), self.family)

        def step(before: Estimate) -> Estimate:
            after = one_round(posterior(), before, learnt)
            return after if is_last else replace(after, precision=None)

        share = len(data.sites) * remainder.neighbors / self._work
        return self._rounds.run(f"{name}, {remainder}", start, count, share, step)

    def _each(
        self, function: Callable[[Trial], Estimate], trials: Sequence[Trial], in_turn: bool = False
    ) -> list[Trial]:
        """The trials with their new estimates, less those that fail. Only the failure of all is an error."""

        def attempt(trial: Trial) -> Trial | NumericalError:
            try:
                return trial._replace(estimate=function(trial))
            except NumericalError as error:
                return error

        results = list(map(attempt, trials)) if in_turn else side_by_side(attempt, trials, self._rounds.stop)
        if done := [result for result in results if isinstance(result, Trial)]:
            return done
        raise next(result for result in results if isinstance(result, NumericalError))

    def pilots(self, trials: Sequence[Trial]) -> list[Trial]:
        """Each starts from the estimate that it has. Candidates with the same stationary form share a pilot."""

        def pilot(trial: Trial) -> Estimate:
            return self._run(
                f"{trial.name}, pilot", trial.covariance, trial.estimate, self._small, _PILOT_ROUNDS
            )

        forms = [trial.covariance.stationary() for trial in trials]
        distinct = [
            trials[k]._replace(covariance=form) for k, form in enumerate(forms) if forms.index(form) == k
        ]
        self._quick.graph(self._small)  # once, and not in each thread
        piloted = self._each(pilot, distinct)
        return [
            trial._replace(estimate=done.estimate)
            for trial, form in zip(trials, forms, strict=True)
            for done in piloted
            if done.covariance == form
        ]

    def log_likelihood(self, trial: Trial, metric: Metric) -> float:
        """Of a pilot's estimate, with the neighbours of another metric."""
        approximation = replace(self._quick, metric=metric).approximation(
            self._small.sharing({}), trial.fitted
        )
        try:
            return self._kriging(approximation, trial).evaluation.log_likelihood
        except NumericalError:
            return -np.inf

    def vary(self, trials: Sequence[Trial]) -> list[Trial]:
        def vary(trial: Trial) -> Estimate:
            coarse = trial.covariance.keeping(lambda block: not block.basis.is_sparse)
            if not coarse.varies:
                return trial.estimate
            estimate = self._run(
                trial.name, coarse, trial.estimate, self._large, _VARYING_ROUNDS, _learnt_blocks(coarse)
            )
            # A compact basis adds detail to the sd, so it is tried only where the sd was found to vary.
            compact = [key for key in trial.covariance.surfaces.taus if key not in estimate.taus]
            if compact and trial._replace(estimate=estimate).fitted.terms[0].loading.varies:
                whole = trial.covariance.with_taus(estimate.taus).pruned()
                estimate = self._run(f"{trial.name}, compact", whole, estimate, self._largest, 1, compact)
            return estimate

        self._quick.graph(self._large)
        return self._each(vary, trials)

    def _kriging(self, approximation: Approximation, trial: Trial) -> Kriging:
        return Kriging.at(approximation, trial.weights, self.family.dispersion(trial.estimate.parameters))

    def without(self, trials: Sequence[Trial], is_left_out: np.ndarray, name: str) -> list[Kriging]:
        """Each trial, fitted again without the marked sites. The few parameters of a stationary one stay as they are.

        The posterior of the trend comes from the small subsample, which is enough to compare candidates.
        """
        small, large = (self.data.subset(sites[~is_left_out[sites]]) for sites in self._subsamples[:2])
        if len(small.sites) == len(large.sites):
            small = large

        def refitted(trial: Trial) -> Kriging:
            if trial.fitted.varies:
                with suppress(NumericalError):
                    estimate = self._run(f"{trial.name}, {name}", trial.fitted, trial.estimate, large, 1)
                    trial = trial._replace(estimate=estimate)
            return self._kriging(self._quick.approximation(small, trial.fitted), trial)

        self._quick.graph(small)
        if any(trial.fitted.varies for trial in trials):
            self._quick.graph(large)
        return side_by_side(refitted, trials, self._rounds.stop)

    def finish(self, trials: Sequence[Trial]) -> list[Trial]:
        data = self.data.with_stations(self._rows.stations)

        def finish(trial: Trial) -> Estimate:
            estimate = trial.estimate
            if not self.family.is_exact:  # Its parameters are those of the last sweeps.
                estimate = replace(estimate, parameters=self.family.medians, propagated=None)
            return self._run(f"{trial.name}, last", trial.fitted, estimate, data, _LAST_ROUNDS, is_last=True)

        self.remainder.graph(data)
        return self._each(finish, trials, in_turn=len(data.sites) > _MOST_SITES_SIDE_BY_SIDE)

    def propagate(
        self, name: str, propagation: Propagation, covariance: Covariance, start: Estimate
    ) -> Estimate:
        """Alternate sweeps and rounds until both stand still. Later stages see the pseudo-observations found."""
        surfaces = covariance.surfaces

        def take(state: Propagated) -> None:
            self._take(propagation.site_means(state), propagation.family(state))

        def sweeps_and_round(before: Estimate) -> Estimate:
            weights = surfaces.from_names(before.weights)
            old = before.propagated or propagation.start()
            state = propagation.settled(old, covariance, weights, 2, _SETTLED)
            state = propagation.sweep(state, covariance, weights, learns_parameters=True)
            take(state)
            posterior = Posterior(self.remainder.approximation(self._large, covariance), self.family)
            after = one_round(posterior, replace(before, parameters=self.family.medians))
            of_levels = (surfaces.from_names(after.weights) - weights)[surfaces.is_level]
            of_family = [prior.shift(old.parameters[name]) for name, prior in self.family.priors.items()]
            change = np.abs([*of_levels, *of_family, state.misfit]).max()
            return replace(after, is_final=bool(change < _SETTLED), precision=None, propagated=state)

        def last_sweeps(estimate: Estimate) -> Estimate:
            assert estimate.propagated
            weights = surfaces.from_names(estimate.weights)
            state = propagation.sweep(estimate.propagated, covariance, weights)
            return replace(
                estimate, propagated=propagation.settled(state, covariance, weights, _LAST_SWEEPS, _MATCHED)
            )

        share = len(self.data.sites) * self.remainder.neighbors / self._work
        estimate = self._rounds.run(name, start, _PROPAGATION_ROUNDS, share, sweeps_and_round)
        estimate = self._rounds.run(f"{name}, settled", estimate, 1, 0.0, last_sweeps)
        assert estimate.propagated
        take(estimate.propagated)
        return estimate
