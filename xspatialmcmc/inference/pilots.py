"""What first, stationary fits say of the metric in which neighbours are searched for, and of the optional terms."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from ..approximations.remainders import Remainder
from ..approximations.vecchia.remainder import VecchiaRemainder
from ..covariance.covariance import Covariance
from ..defaults import DEFAULTS
from ..model.families import Family, Gaussian
from ..model.families.gaussian import noise_prior
from ..model.priors import OPTIONAL_TERMS
from ..model.rows import ModelRows
from ..neighbors.search import Metric
from .rounds import Rounds
from .search import Search, Trial

_STRETCHES = 3.0 ** np.arange(-5, 5)  # of an axis other than the place's


def _as_metric(matrix: np.ndarray) -> Metric:
    """Rounding keeps the choice of neighbours from depending on the last bits of a fit."""
    return tuple(tuple(float(f"{entry:.3g}") for entry in row) for row in matrix)


def in_fitted_metric(search: Search, trial: Trial) -> Metric:
    """The metric in which the trial's main term is isotropic in space, or the present one if that is near enough."""
    covariance = trial.fitted
    axes = covariance.axes
    present = (
        np.eye(len(axes.names)) if search.remainder.metric is None else np.array(search.remainder.metric)
    )
    places = len(axes.place)
    predictors = covariance.predictors(search.data.sites[:1], trial.weights)[covariance.spans[0]]
    eigenvalues, vectors = np.linalg.eigh(covariance.terms[0].anisotropy_matrix(predictors))
    eigenvalues /= np.exp(np.log(eigenvalues).mean())  # Volumes stay, and with them the other axes' stretch.
    fitted = (vectors / np.sqrt(eigenvalues)) @ vectors.T
    if np.linalg.cond(np.linalg.solve(present[:places, :places], fitted)) < DEFAULTS.least_ratio_for_metric:
        return search.remainder.metric
    return _as_metric(block_diag(fitted, present[places:, places:]))


def _best_stretch(search: Search, trial: Trial) -> Metric:
    """Better neighbours bring Vecchia's likelihood nearer to the exact one, which is on average the greatest.

    So the likelihood itself shares them out between a station's own record and the other stations.
    """
    axes = trial.covariance.axes
    metrics = [
        _as_metric(np.diag([1.0] * len(axes.place) + [stretch] * len(axes.others))) for stretch in _STRETCHES
    ]
    return max(metrics, key=lambda metric: search.log_likelihood(trial, metric))


def terms_and_metric(
    rows: ModelRows, family: Family, whole: Covariance, remainder: Remainder, rounds: Rounds
) -> tuple[tuple[str, ...], Metric]:
    """For rows with axes besides their place: the optional terms of `whole` that the data ask for, and the metric.

    The rough values are taken as Gaussian, whatever their family.
    """
    gaussian = rows.rough
    if not family.is_exact:
        family = Gaussian({"noise_variance": noise_prior("sample", rows.uncrowded)})
    if rows.kind.link:  # An exposure is not the precision of a rough value.
        gaussian = replace(gaussian, weights=np.ones_like(gaussian.weights))
    search = Search(
        rows, rows.means_of_uncrowded(gaussian), family, VecchiaRemainder(remainder.neighbors), 4, rounds
    )

    (first,) = search.pilots([Trial("all terms", whole)])
    search.use(_best_stretch(search, first))
    trials = [first]
    for name in OPTIONAL_TERMS:
        others = whole.with_terms(term for term in whole.terms if term.name != name)
        trials.append(Trial(f"all terms but {name}", others, first.estimate))
    fits = {trial.name: trial.estimate.log_likelihood for trial in search.pilots(trials)}
    best, *without = (fits.get(trial.name, -np.inf) for trial in trials)
    terms = [
        name
        for name, fit in zip(OPTIONAL_TERMS, without, strict=True)
        if best > fit + DEFAULTS.min_gain_of_term
    ]
    return tuple(terms), search.remainder.metric
