"""The choice of model: from the rows and the options to a mixture of candidate covariances, each at its mode.

1. The options and the data give a family and a short list of covariances. If the rows have an axis besides their place,
   such as time, first fits choose the optional terms and the metric in which neighbours are searched for.
2. Unless the rows are Gaussian, expectation propagation under the simplest candidate gives Gaussian values for them.
3. A cheap stationary pilot is fitted for each candidate. If the best is anisotropic, neighbours are searched for again
   in its metric, and the pilots are repeated. Candidates that the pilots speak against are dropped.
4. The others let their parameters vary over space. The prior sd τ of each parameter's basis weights is the one that
   maximises the approximate marginal likelihood.
5. Each predicts held-out blocks of rows (`validation.py`). Stacking turns those predictions into the weights of a
   mixture.
6. Unless the rows are Gaussian, their Gaussian values are found again under the heaviest candidate.
7. The candidates that have a weight are taken to their modes for all the data.
8. If the mixture's intervals held too few of the held-out rows, they are widened. That is done for Gaussian rows,
   unless the user has given the sd or the noise.

With few sites there is one candidate, and only steps 1 and 2 run. The tapered model of Katzfuss (2013) has one
candidate too, and keeps its prior, so it skips steps 5 and 8, and the others only find a start for its chains.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..approximations.remainders import Remainder
from ..approximations.vecchia.remainder import VecchiaRemainder
from ..covariance.covariance import Covariance
from ..defaults import DEFAULTS
from ..model.candidates import EXPONENTIAL, MATERN, TWO_SCALES, Form, has_enough_to_choose, short_list
from ..model.data_summary import DataSummary
from ..model.families import Family, family_for
from ..model.footprint import Footprint
from ..model.held_out import HeldOut
from ..model.layout import ParameterLayout
from ..model.mixture import Candidate
from ..model.model import Model
from ..model.options import FitOptions
from ..model.priors import OPTIONAL_TERMS
from ..model.rows import ModelRows
from .mode import Start
from .pilots import in_fitted_metric, terms_and_metric
from .propagation import Propagated, Propagation
from .rounds import Estimate, Rounds
from .search import Search, Trial
from .validation import Partition, Validation

_MOST_METRICS = 3


@dataclass(frozen=True, eq=False)
class Selection:
    model: Model
    starts: list[Start]  # one for each candidate
    propagated: Propagated | None = None
    held_out: HeldOut | None = None


def _short_list(
    rows: ModelRows, options: FitOptions, remainder: Remainder, rounds: Rounds
) -> tuple[Family, dict[Form, Covariance], Remainder]:
    family = rows.kind.for_data(
        family_for(options.family)[1], options.noise_variance, rows.responses, rows.uncrowded
    )
    summary = DataSummary.of(rows, family, remainder.is_tapered, getattr(options.covariance, "basis", None))
    learns_noise = family.is_exact and options.noise_variance == "sample"
    covariances = short_list(options.covariance, summary, OPTIONAL_TERMS, family, learns_noise)
    if rows.axes.others:
        whole = covariances.get(MATERN, list(covariances.values())[-1]).stationary()
        terms, metric = terms_and_metric(rows, family, whole, remainder, rounds)
        covariances = short_list(options.covariance, summary, terms, family, learns_noise)
        remainder = VecchiaRemainder(remainder.neighbors, metric)
    return family, covariances, remainder


def _piloted(search: Search, trials: list[Trial], keeps_metric: bool) -> list[Trial]:
    trials = search.pilots(trials)
    for _ in range(0 if keeps_metric else _MOST_METRICS):
        metric = in_fitted_metric(search, max(trials, key=lambda trial: trial.estimate.log_likelihood))
        if metric == search.remainder.metric:
            break
        search.use(metric)
        trials = search.pilots(trials)
    return trials


def _worth_fitting(piloted: dict[Form, Trial], footprint: Footprint) -> dict[Form, Trial]:
    """Keep the second scale only if the pilots ask for it, and drop a varying form that would repeat another."""
    pilots = {form.stationary: trial for form, trial in piloted.items()}
    fits = {form: trial.estimate.log_likelihood for form, trial in pilots.items()}
    margin = DEFAULTS.min_gain_of_second_scale

    needs_two_scales = TWO_SCALES in pilots
    if needs_two_scales and MATERN in pilots:
        single = pilots[MATERN]
        longest = single.fitted.natural(footprint.sites[:1], single.weights)["main", "range"].max()
        extent = footprint.spacing[1]
        # If one Matérn's range exceeds the area, a varying sd would bend the trend and not the local detail. A second
        # scale then takes over the trend.
        needs_two_scales = fits[TWO_SCALES] > fits[MATERN] + margin or longest > extent
    if needs_two_scales:
        needless = {MATERN._replace(varies=True)}
    else:
        needless = {TWO_SCALES, TWO_SCALES._replace(varies=True)}
        # If the exponential fits about as well, the Matérn has found its smoothness, and would only repeat it.
        if fits.get(EXPONENTIAL, -math.inf) > fits.get(MATERN, math.inf) - margin:
            needless.add(EXPONENTIAL._replace(varies=True))
    return {form: trial for form, trial in piloted.items() if form not in needless}


def _distinct(fitted: dict[Form, Trial]) -> list[Trial]:
    """A varying form in which nothing was found to vary takes the name and the place of the stationary one."""
    by_form = {form._replace(varies=trial.fitted.varies): trial for form, trial in fitted.items()}
    return [trial._replace(name=form.name) for form, trial in by_form.items()]


def _start(covariance: Covariance, family: Family, estimate: Estimate) -> Start:
    layout = ParameterLayout(covariance.surfaces, family.priors)
    return Start(layout.theta(estimate.weights, estimate.parameters), estimate.precision)


def select_model(rows: ModelRows, options: FitOptions, remainder: Remainder, rounds: Rounds) -> Selection:
    # Step 1.
    family, covariances, remainder = _short_list(rows, options, remainder, rounds)
    forms = {form.name: form for form in covariances}
    trials = [Trial(form.name, covariance) for form, covariance in covariances.items()]
    simplest = trials[0]
    model = Model(
        rows.trend,
        (Candidate(simplest.name, simplest.covariance),),
        family,
        remainder,
        int(rows.crowded.sum()),
    )
    has_few_sites = not has_enough_to_choose(len(rows.footprint.sites))
    if has_few_sites and family.is_exact:
        return Selection(model, [Start()])
    vecchia = VecchiaRemainder(remainder.neighbors, remainder.metric)
    search = Search(rows, rows.uncrowded_means, family, vecchia, len(trials), rounds)

    # Step 2.
    propagation = None if family.is_exact else Propagation(family, rows, vecchia)
    propagated = None
    if propagation:
        covariance = simplest.covariance if has_few_sites else simplest.covariance.stationary()
        first = search.propagate("first sweeps", propagation, covariance, Estimate())
        propagated = first.propagated
        if has_few_sites:
            start = _start(covariance, search.family, replace(first, parameters=search.family.medians))
            return Selection(replace(model, family=search.family), [start], propagated)

    # Steps 3 and 4.
    piloted = {
        forms[trial.name]: trial for trial in _piloted(search, trials, keeps_metric=remainder.is_tapered)
    }
    trials = search.vary(list(_worth_fitting(piloted, rows.footprint).values()))
    trials = _distinct({forms[trial.name]: trial for trial in trials})

    # Step 5.
    checked = trials
    validation = None if remainder.is_tapered else Validation.of(search, checked, rows, Partition.of(rows))
    weights = validation.stack(search.family, checked, rows) if validation else np.ones(1)
    shares = {trial.name: float(weight) for trial, weight in zip(checked, weights, strict=True)}
    trials = sorted((trial for trial in checked if shares[trial.name]), key=lambda trial: -shares[trial.name])

    # Step 6.
    if propagation:
        if search.remainder != vecchia:
            # `family` has the priors. `search.family` has posteriors, with which the rows would count twice.
            propagation = Propagation(family, rows, search.remainder)
        before = replace(trials[0].estimate, propagated=propagated)
        last = search.propagate("last sweeps", propagation, trials[0].fitted, before)
        trials[0] = trials[0]._replace(estimate=last)
        propagated = last.propagated

    # Step 7.
    trials = search.finish(trials)
    total = sum(shares[trial.name] for trial in trials)
    candidates = tuple(Candidate(trial.name, trial.fitted, shares[trial.name] / total) for trial in trials)
    starts = [_start(trial.fitted, search.family, trial.estimate) for trial in trials]
    model = replace(model, candidates=candidates, family=search.family)
    if not validation:
        return Selection(model, starts, propagated)

    # Step 8. A candidate may have failed in step 7, so the weights are those that remain.
    remaining = {candidate.name: candidate.weight for candidate in candidates}
    weights = np.array([remaining.get(trial.name, 0.0) for trial in checked])
    may_widen = options.covariance.sd is None and options.noise_variance == "sample"
    held_out, widening = validation.of_mixture(search.family, checked, rows, weights, may_widen)
    return Selection(
        replace(model, remainder=search.remainder, widening=widening), starts, propagated, held_out
    )
