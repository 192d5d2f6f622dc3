"""Learning the covariates' effects in some forms, and the choice that `effects="auto"` makes among them.

1. A stationary pilot is fitted without the covariates. Unless the rows are Gaussian, expectation propagation under it
   gives the Gaussian values that all later steps fit.
2. Each form is learnt. Curves are learnt under the pilot's covariance, so that a covariate is not credited with what
   the field explains, and then once more under a pilot that has them.
3. Each form gets a pilot of its own, and predicts the same held-out rows across gaps like the map's (`validation.py`).
   Neither the trees nor the curves' penalties have seen a row's block.
4. The form with the best mean score is taken: CRPS for Gaussian rows, and otherwise the log score.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from ..approximations.vecchia.remainder import VecchiaRemainder
from ..covariance.covariance import Covariance
from ..defaults import DEFAULTS
from ..effects.base import Covariate, Effects, LinearEffects, NoEffects, typical_values
from ..effects.curves import Curves
from ..effects.forest import Forest
from ..effects.growing import grow_forest
from ..errors import InputError, NumericalError
from ..model.data_summary import DataSummary
from ..model.families import Family, family_for
from ..model.options import FitOptions
from ..model.priors import covariance_for
from ..model.rows import ModelRows
from ..model.transformations import Identity, Transformation
from ..options import Matern
from .propagation import Propagation
from .rounds import Estimate, Rounds
from .search import Search, Trial
from .validation import Partition, Validation

FORMS = ("none", "linear", "smooth", "forest")
_LEVELS = np.arange(1, 40)[:, None] / 40  # of the quantiles from which CRPS is taken


@dataclass(frozen=True, eq=False)
class _Pilot:
    """A stationary model of some rows, at its mode."""

    rows: ModelRows
    family: Family
    trial: Trial

    @property
    def search(self) -> Search:
        return _search(self.rows, self.family)

    def whitening(self, is_used: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """For columns at the marked rows. It also takes out the trend's first terms, which are not the curves'."""
        rows = self.rows.gaussian.subset(is_used)
        remainder = VecchiaRemainder(DEFAULTS.neighbors_with_time)
        approximation = remainder.approximation(
            rows.site_means().subset(np.arange(len(rows.by_site[0]))), self.trial.fitted
        )
        dispersion = self.family.dispersion(self.trial.estimate.parameters)
        factor = approximation.whitening(
            approximation.factorize(approximation.parent(self.trial.weights), dispersion)
        )
        site = rows.by_site[1]
        shares = rows.weights / np.bincount(site, rows.weights)[site]
        averaging = sparse.csr_array((shares, (site, np.arange(len(site)))))
        is_repeat = np.bincount(site)[site] > 1
        scales = np.sqrt(rows.weights[is_repeat, None] / dispersion)

        def whiten(columns: np.ndarray) -> np.ndarray:
            means = averaging @ columns
            return np.vstack(
                [factor @ means[approximation.order], scales * (columns[is_repeat] - means[site[is_repeat]])]
            )

        return whiten


def _search(rows: ModelRows, family: Family) -> Search:
    neighbors = DEFAULTS.neighbors_with_time if rows.axes.others else DEFAULTS.search_neighbors
    return Search(rows, rows.uncrowded_means, family, VecchiaRemainder(neighbors), 1, Rounds())


def _plain_covariance(rows: ModelRows, family: Family) -> Covariance:
    return covariance_for(Matern(stationary=True), DataSummary.of(rows, family, False, None))


class EffectChoice:
    def __init__(self, rows: ModelRows, covariates: tuple[Covariate, ...], options: FitOptions) -> None:
        """`rows` carry the covariates, but their trend has no term for them."""
        self._rows = rows
        self._covariates = covariates
        self._options = options
        self._partition = Partition.of(rows)

    def _family(self, rows: ModelRows) -> Family:
        options = self._options
        return rows.kind.for_data(
            family_for(options.family)[1], options.noise_variance, rows.responses, rows.uncrowded
        )

    @cached_property
    def _first(self) -> _Pilot:
        """Step 1."""
        rows = self._rows
        family = self._family(rows)
        trial = Trial("pilot", _plain_covariance(rows, family))
        search = _search(rows, family)
        if family.is_exact:
            return _Pilot(rows, family, *search.pilots([trial]))
        estimate = search.propagate(
            "sweeps", Propagation(family, rows, search.remainder), trial.covariance, Estimate()
        )
        assert estimate.propagated
        rows = rows.with_pseudo_observations(estimate.propagated.values, estimate.propagated.precisions)
        estimate = replace(estimate, parameters=search.family.medians, propagated=None)
        return _Pilot(rows, search.family, trial._replace(estimate=estimate))

    def _pilot(self, effects: Effects) -> _Pilot:
        rows = effects.applied(self._first.rows)
        family = self._family(rows) if self._first.family.is_exact else self._first.family
        return _Pilot(
            rows, family, *_search(rows, family).pilots([Trial("pilot", _plain_covariance(rows, family))])
        )

    def _curves(self, pilot: _Pilot, is_seen: np.ndarray | bool = True) -> Curves:
        rows = self._first.rows
        is_used = ~rows.crowded & is_seen
        is_used[~rows.crowded] &= np.isin(rows.uncrowded.by_site[1], self._sites_for_curves)
        whiten = pilot.whitening(is_used)
        vectors, sizes, _ = np.linalg.svd(
            whiten(rows.gaussian.least_squares.orthogonal[is_used]), full_matrices=False
        )
        trend = vectors[:, sizes > 1e-8 * sizes[0]]

        def beyond_trend(columns: np.ndarray) -> np.ndarray:
            whitened = whiten(columns)
            return whitened - trend @ (trend.T @ whitened)

        residual = rows.gaussian.least_squares.residual[is_used]
        unit = 1.0 if rows.kind.link else float(rows.rough.least_squares.residual.std())
        return Curves.learnt(self._covariates, rows.inputs[is_used], beyond_trend, residual, unit)

    @cached_property
    def _sites_for_curves(self) -> np.ndarray:
        return self._rows.footprint.subsample(DEFAULTS.sites_for_surfaces)

    @cached_property
    def _pilot_with_curves(self) -> _Pilot:
        return self._pilot(self._curves(self._first))

    def _forest(self) -> Forest:
        rows = self._rows
        options = self._options
        partition = self._partition
        # A noise or an sd that the user gives is in the values' own units, and would not hold for scores.
        is_plain = options.noise_variance in ("sample", "variogram") and options.covariance.sd is None
        if is_plain and self._family(rows).is_exact:
            return grow_forest(
                self._covariates, rows, partition.groups, partition.blocks, rows.responses.values, None
            )
        first = self._first
        gaussian = first.rows.gaussian
        covariance = first.trial.fitted
        field = covariance.variances(covariance.predictors(rows.points[:1], first.trial.weights))
        weights = 1 / (field + first.family.dispersion(first.trial.estimate.parameters) / gaussian.weights)
        return grow_forest(
            self._covariates, rows, partition.groups, partition.blocks, gaussian.values, weights
        )

    def learnt(self, form: str) -> Effects:
        """Step 2."""
        if form == "none":
            return NoEffects(self._covariates)
        if form == "linear":
            return LinearEffects(self._covariates, typical_values(self._covariates, self._rows.inputs))
        return self._curves(self._pilot_with_curves) if form == "smooth" else self._forest()

    def _validation(self, effects: Effects, pilot: _Pilot) -> Validation:
        if not isinstance(effects, Curves):
            return Validation.of(pilot.search, [pilot.trial], pilot.rows, self._partition)
        parts = []
        for fold in self._partition.checked_folds(pilot.family):
            rows = self._curves(pilot, self._partition.folds != fold).applied(self._first.rows)
            parts.append(
                Validation.of(_search(rows, pilot.family), [pilot.trial], rows, self._partition, [fold])
            )
        return Validation.joined(parts)

    def score(self, effects: Effects) -> float:
        """Step 3. Lower is better."""
        pilot = self._pilot_with_curves if isinstance(effects, Curves) else self._pilot(effects)
        validation = self._validation(effects, pilot)
        family = pilot.family
        held_out = validation.of_mixture(family, [pilot.trial], pilot.rows, np.ones(1), may_widen=True)[0]
        responses = self._rows.responses.subset(held_out.rows)
        (mean,), (variance,) = held_out.means, held_out.variances
        if not family.is_exact:
            return float(-family.tilted(responses, mean, variance, family.medians).log_density.mean())
        transform: Transformation = Identity()
        if isinstance(effects, Forest) and effects.gives_scores:
            transform = effects.scores(self._rows.inputs[held_out.rows], across_blocks=True)
        excess = responses.values - transform.inverse(mean + np.sqrt(variance) * ndtri(_LEVELS))
        return float(2 * np.maximum(_LEVELS * excess, (_LEVELS - 1) * excess).mean())

    def best(self) -> tuple[Effects, dict[str, float]]:
        """Step 4, with the score of each form that could be fitted. Linear terms may be collinear, or too many."""
        found = {form: self.learnt(form) for form in FORMS}
        scores = {"none": self.score(found["none"])}
        for form in FORMS[1:]:
            with suppress(InputError, NumericalError):
                if np.isfinite(score := self.score(found[form])):
                    scores[form] = score
        return found[min(scores, key=scores.__getitem__)], scores
