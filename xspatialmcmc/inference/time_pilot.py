"""A first, stationary fit of rows with time. It settles the model's terms, and the length that stands for a step."""

from dataclasses import replace

import numpy as np

from ..approximations.remainders import Remainder
from ..covariance.terms import MAIN
from ..defaults import DEFAULTS
from ..model.candidates import MATERN
from ..model.families import Gaussian
from ..model.families.gaussian import noise_prior
from ..model.options import FitOptions
from ..model.priors import OPTIONAL_TERMS
from ..model.rows import ModelRows
from .model_choice import family_and_short_list
from .rounds import Rounds
from .search import Search, Trial


def terms_and_stretch(
    rows: ModelRows, options: FitOptions, remainder: Remainder
) -> tuple[tuple[str, ...], float]:
    """The optional terms that the data ask for, and the factor on the axis of time that evens out the two ranges.

    The rough values are taken as Gaussian, whatever their family.
    """
    family, covariances = family_and_short_list(rows, options, remainder)
    gaussian = rows.uncrowded
    if not family.is_exact:
        family = Gaussian({"noise_variance": noise_prior("sample", gaussian)})
    if rows.kind.link:  # An exposure is not the precision of a rough value.
        gaussian = replace(gaussian, weights=np.ones_like(gaussian.weights))

    whole = covariances.get(MATERN, list(covariances.values())[-1]).stationary()
    trials = [Trial("all terms", whole)]
    for name in OPTIONAL_TERMS:
        trials.append(
            Trial(f"all but {name}", whole.with_terms(term for term in whole.terms if term.name != name))
        )
    best, *others = Search(rows, gaussian.site_means(), family, remainder.neighbors, 1, Rounds()).pilots(
        trials
    )
    gains = [best.estimate.log_likelihood - other.estimate.log_likelihood for other in others]
    terms = tuple(
        name for name, gain in zip(OPTIONAL_TERMS, gains, strict=True) if gain > DEFAULTS.min_gain_of_term
    )

    sites = rows.footprint.sites
    local = whole.natural(sites[:1], best.weights)
    speed = np.exp(np.log(local[MAIN, "range"]).mean()) / local[MAIN, "time_range"][0]
    # One digit is enough for a search of neighbours, and keeps the frame from depending on rounding errors.
    stretch = float(f"{speed / rows.axes.others['time']:.1g}")
    has_stations = len(sites) >= 2 * len(np.unique(rows.axes.places(sites), axis=0))
    return terms, float(
        np.clip(stretch, *(DEFAULTS.time_stretch_at_stations if has_stations else DEFAULTS.time_stretch))
    )
