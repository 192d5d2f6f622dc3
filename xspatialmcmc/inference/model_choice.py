"""From the short list to a mixture of candidates, each with its τ and its mode."""

import math
from dataclasses import replace

import numpy as np

from .._numerics.parallel import side_by_side
from ..approximations.pseudo_observations import PseudoObservations
from ..covariance.surfaces import SERIES, STATIC
from ..model.candidates import Candidate, has_enough_to_choose, unset_taus
from ..model.footprint import Footprint
from ..model.layout import ParameterLayout
from ..model.mixture import union
from ..model.model import Model
from ..options import Matern
from .mode import Start
from .propagation import Propagated, Propagation
from .search import Estimate, Found, Rounds, Search
from .validation import GapValidation, best_mixture, likeliest_mixture

_DECISIVE = 10.0  # in log-likelihood
_PAYS = 4.0  # the same, for the two or three parameters of a part that time adds
_WEAK_ROWS_TO_VALIDATE = 6000


def _worth_fitting(piloted: list[Found], footprint: Footprint) -> list[Found]:
    """Leave out a second Matérn that the pilot does not ask for, and varying forms that would repeat another.

    A single Matérn whose range exceeds the area asks for a second too, as it cannot vary well.
    """

    def range_of(candidate: Candidate, pilot: Estimate) -> float:
        return candidate.surfaces.stationary().natural(footprint.sites[:1], pilot.coefficients)["range"].max()

    by_form = {(found[0].form, bool(found[0].surfaces.taus.any())): found for found in piloted}
    fits = {form: estimate.log_likelihood for (form, _), (_, estimate) in by_form.items()}
    needless: set[tuple[str, bool]] = set()
    if "two scales" in fits and (
        fits["two scales"] > fits["Matérn"] + _DECISIVE
        or range_of(*by_form.get(("Matérn", False)) or by_form["Matérn", True]) > footprint.spacing[1]
    ):
        needless |= {("Matérn", True)}
    else:
        needless |= {("two scales", False), ("two scales", True)}
        if fits.get("exponential", -math.inf) > fits.get("Matérn", math.inf) - _DECISIVE:
            needless |= {("exponential", True)}
    return [found for key, found in by_form.items() if key not in needless]


def _distinct(fitted: list[Found]) -> list[Found]:
    """A varying form in which nothing was found to vary takes the name and the place of the stationary one."""
    by_name = {}
    for candidate, estimate in fitted:
        name = candidate.name if estimate.taus.any() else candidate.form
        by_name[name] = replace(candidate, name=name), estimate
    return list(by_name.values())


def _weights(
    search: Search, fitted: list[Found], footprint: Footprint, propagation: Propagation | None
) -> np.ndarray:
    if len(fitted) == 1:
        return np.ones(1)
    effective = np.array([estimate.effective for _, estimate in fitted])
    has_time = bool(fitted[0][0].surfaces.speed)
    if propagation is None:
        validation = GapValidation(search.data, footprint, has_time)
        errors, variances = np.stack(
            side_by_side(lambda pair: validation.errors(search.kriging(*pair)), fitted), axis=1
        )
        return best_mixture(errors, variances, effective)
    validation = GapValidation(search.data, footprint, has_time, _WEAK_ROWS_TO_VALIDATE)
    rows = (
        propagation.uncrowded(propagation.start()),
        propagation.responses.subset(~propagation.crowded),
        search.family,
    )
    densities = side_by_side(lambda pair: validation.log_densities(search.kriging(*pair), *rows), fitted)
    return likeliest_mixture(np.array(densities), effective)


def choose(
    model: Model,
    matern: Matern,
    data: PseudoObservations,
    footprint: Footprint,
    propagation: Propagation | None,
    is_searched: bool,
    rounds: Rounds,
) -> tuple[Model, list[Start], Propagated | None]:
    """The model with those of its candidates that predict best, heaviest first, and the mode of each.

    The paper's model, whose knots are yet to be found, keeps its prior and only gets a start. A posterior
    `is_searched` itself if it has Vecchia's remainder and no knots. With `propagation`, the choice is made on the
    pseudo-observations of the simplest candidate, and those of the heaviest are kept for all.
    """
    is_large, propagated = has_enough_to_choose(len(footprint.sites)), None
    if not is_large and propagation is None:
        return model, [Start()], None
    search, learns = Search(model, data, footprint, rounds), model.remainder.reach == math.inf
    if propagation:
        surfaces = model.candidates[0].surfaces.stationary() if is_large else model.surfaces
        start = Estimate(surfaces.prior_mean, {}, surfaces.taus)
        first = search.propagate("first sweeps", propagation, surfaces, start)
        if not is_large:
            theta = ParameterLayout(surfaces, search.family.priors).theta(
                first.coefficients, search.family.medians
            )
            return replace(model, family=search.family), [Start(theta)], first.propagated

    piloted = _worth_fitting(
        list(zip(model.candidates, search.pilots(model.candidates), strict=True)), footprint
    )
    estimates = search.vary(piloted, lambda surfaces: unset_taus(matern, surfaces) & learns)
    fitted = _distinct([(found[0], estimate) for found, estimate in zip(piloted, estimates, strict=True)])
    weights = _weights(search, fitted, footprint, propagation)
    order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
    if propagation:
        candidate, start = fitted[order[0]]
        surfaces = replace(candidate.surfaces, fine=None).with_taus(start.taus)
        last = search.propagate(
            "last sweeps", propagation, surfaces, replace(start, propagated=first.propagated)
        )
        fitted[order[0]], propagated = (candidate, last), last.propagated

    modes = search.finish([fitted[k] for k in order])
    chosen = tuple(
        Candidate(fitted[k][0].name, fitted[k][0].surfaces.with_taus(mode.taus).pruned(), float(weights[k]))
        for k, mode in zip(order, modes, strict=True)
    )
    layouts = (ParameterLayout(candidate.surfaces, search.family.priors) for candidate in chosen)
    starts = [
        Start(layout.theta(mode.coefficients, mode.parameters), mode.precision if is_searched else None)
        for layout, mode in zip(layouts, modes, strict=True)
    ]
    return replace(model, surfaces=union(chosen), family=search.family, candidates=chosen), starts, propagated


def parts_and_speed(
    model: Model, data: PseudoObservations, footprint: Footprint, rounds: Rounds
) -> tuple[tuple[str, ...], float]:
    """With time: those of all the parts whose loss would be felt, and the ratio of the ranges in space and time."""
    whole, parts = model.surfaces.stationary(), (STATIC, SERIES)
    candidates = [
        Candidate("all parts", whole),
        *(Candidate(f"all but {part}", whole.part(~whole.columns_of(part))) for part in parts),
    ]
    best, *others = Search(model, data, footprint, rounds).pilots(candidates)
    paying = tuple(
        part
        for part, other in zip(parts, others, strict=True)
        if best.log_likelihood > other.log_likelihood + _PAYS
    )
    found = whole.natural(footprint.sites[:1], best.coefficients)
    return paying, float(np.exp(np.log(found["range"]).mean()) / found["time_range"][0])
