"""The choice of model: from the rows and the options to a mixture of candidates, each with its τ and its mode.

1. The options and the data give a family, a kind of remainder, and a short list of covariances.
2. Unless the rows are Gaussian, expectation propagation under the simplest candidate gives Gaussian values for them.
3. A cheap stationary pilot is fitted for each candidate, and those that the pilots speak against are dropped.
4. The others learn their surfaces, and from the evidence how far each surface varies.
5. Each predicts sites across gaps like the map's. Stacking turns those scores into the weights of a mixture.
6. Unless the rows are Gaussian, their Gaussian values are found again under the heaviest candidate.
7. The candidates that have a weight are taken to their modes for all the data.

With few sites there is one candidate, and only steps 1 and 2 run. The paper's model has one candidate too, and keeps
its prior, so for it the steps only find a start for the chains.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from .._numerics.parallel import side_by_side
from ..approximations.remainders import Remainder
from ..covariance.covariance import Covariance
from ..defaults import DEFAULTS
from ..model.candidates import EXPONENTIAL, MATERN, TWO_SCALES, Form, has_enough_to_choose, short_list
from ..model.data_summary import DataSummary
from ..model.families import Family, family_for
from ..model.footprint import Footprint
from ..model.layout import ParameterLayout
from ..model.mixture import Candidate
from ..model.model import Model
from ..model.options import FitOptions
from ..model.priors import OPTIONAL_TERMS
from ..model.rows import ModelRows
from .mode import Start
from .propagation import Propagated, Propagation
from .rounds import Estimate, Rounds
from .search import Search, Trial
from .validation import GapValidation, stack_by_crps, stack_by_log_score


@dataclass(frozen=True, eq=False)
class Selection:
    model: Model
    starts: list[Start]  # one for each candidate
    propagated: Propagated | None = None


def family_and_short_list(
    rows: ModelRows,
    options: FitOptions,
    remainder: Remainder,
    optional_terms: Collection[str] = OPTIONAL_TERMS,
) -> tuple[Family, dict[Form, Covariance]]:
    family = rows.kind.for_data(
        family_for(options.family)[1], options.noise_variance, rows.responses, rows.uncrowded
    )
    summary = DataSummary.of(rows, family, remainder.is_tapered, getattr(options.covariance, "basis", None))
    return family, short_list(options.covariance, summary, optional_terms, has_link=bool(family.link))


def _worth_fitting(piloted: dict[Form, Trial], footprint: Footprint) -> dict[Form, Trial]:
    """Keep the second scale only if the pilots ask for it, and drop a varying form that would repeat another."""
    pilots = {form.stationary: trial for form, trial in piloted.items()}
    fits = {form: trial.estimate.log_likelihood for form, trial in pilots.items()}
    margin = DEFAULTS.min_gain_of_second_scale

    needs_two_scales = False
    if TWO_SCALES in pilots:
        single = pilots[MATERN]
        longest = single.fitted.natural(footprint.sites[:1], single.weights)["main", "range"].max()
        # A single Matérn whose range exceeds the area cannot vary well, so that asks for a second scale too.
        needs_two_scales = fits[TWO_SCALES] > fits[MATERN] + margin or longest > footprint.spacing[1]
    if needs_two_scales:
        needless = {MATERN._replace(varies=True)}
    else:
        needless = {TWO_SCALES, TWO_SCALES._replace(varies=True)}
        # Where the exponential fits about as well, the Matérn has found the same smoothness.
        if fits.get(EXPONENTIAL, -math.inf) > fits.get(MATERN, math.inf) - margin:
            needless.add(EXPONENTIAL._replace(varies=True))
    return {form: trial for form, trial in piloted.items() if form not in needless}


def _distinct(forms: Collection[Form], trials: list[Trial]) -> list[Trial]:
    """A varying form in which nothing was found to vary takes the name and the place of the stationary one."""
    by_form = {
        form._replace(varies=trial.fitted.varies): trial for form, trial in zip(forms, trials, strict=True)
    }
    return [trial._replace(name=form.name) for form, trial in by_form.items()]


def _stacking_weights(search: Search, trials: list[Trial], rows: ModelRows) -> np.ndarray:
    if len(trials) == 1:
        return np.ones(1)
    effective = np.array([trial.estimate.effective for trial in trials])
    if search.family.is_exact:
        validation = GapValidation(search.data, rows.footprint, rows.axes, DEFAULTS.validation_sites)
        errors, variances = np.stack(
            side_by_side(lambda trial: validation.errors(search.kriging(trial)), trials), axis=1
        )
        return stack_by_crps(errors, variances, effective)

    validation = GapValidation(search.data, rows.footprint, rows.axes, DEFAULTS.validation_sites_under_family)
    responses = rows.responses.subset(~rows.crowded)
    log_densities = side_by_side(
        lambda trial: validation.log_densities(
            search.kriging(trial), rows.uncrowded, responses, search.family
        ),
        trials,
    )
    return stack_by_log_score(np.array(log_densities), effective)


def _start(covariance: Covariance, family: Family, estimate: Estimate) -> Start:
    layout = ParameterLayout(covariance.surfaces, family.priors)
    return Start(layout.theta(estimate.weights, estimate.parameters), estimate.precision)


def select_model(
    rows: ModelRows,
    options: FitOptions,
    remainder: Remainder,
    rounds: Rounds,
    optional_terms: Collection[str] = OPTIONAL_TERMS,
) -> Selection:
    # Step 1.
    family, covariances = family_and_short_list(rows, options, remainder, optional_terms)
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
    search = Search(rows, rows.uncrowded_means, family, remainder.neighbors, len(trials), rounds)

    # Step 2.
    propagation = None if family.is_exact else Propagation(family, rows, remainder.neighbors)
    propagated = None
    if propagation:
        covariance = simplest.covariance if has_few_sites else simplest.covariance.stationary()
        first = search.propagate("first sweeps", propagation, covariance, Estimate())
        propagated = first.propagated
        if has_few_sites:
            start = _start(covariance, search.family, replace(first, parameters=search.family.medians))
            return Selection(replace(model, family=search.family), [start], propagated)

    # Steps 3 to 5.
    piloted = _worth_fitting(dict(zip(covariances, search.pilots(trials), strict=True)), rows.footprint)
    trials = _distinct(piloted, search.vary(list(piloted.values())))
    weights = _stacking_weights(search, trials, rows)
    heaviest_first = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
    trials = [trials[k] for k in heaviest_first]

    # Step 6.
    if propagation:
        before = replace(trials[0].estimate, propagated=propagated)
        last = search.propagate("last sweeps", propagation, trials[0].fitted, before)
        trials[0] = trials[0]._replace(estimate=last)
        propagated = last.propagated

    # Step 7.
    trials = search.finish(trials)
    candidates = tuple(
        Candidate(trial.name, trial.fitted, float(weight))
        for trial, weight in zip(trials, weights[heaviest_first], strict=True)
    )
    starts = [_start(trial.fitted, search.family, trial.estimate) for trial in trials]
    return Selection(replace(model, candidates=candidates, family=search.family), starts, propagated)
