"""What a fit has found, in plain words. Each sentence is true of every candidate in the mixture, or says of which."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from .._numerics.threads import single_threaded
from ..covariance.placement import farthest_points
from ..covariance.terms import MAIN, labelled
from ..model.priors import LONG, SERIES, STATIC
from ..results.read_fit import Fitted

_PROBES = 100
_DRAWS = 40  # of each candidate
_ALIKE = 1.5  # Figures within this factor of each other are given as one.


def rounded(value: float) -> str:
    """To three digits, and with no exponent for thousands."""
    return f"{float(f'{value:.3g}'):,.10g}"


class Local(NamedTuple):
    """One candidate's posterior medians at sites that are spread over the area."""

    share: float  # of the draws
    medians: dict[tuple[str, str], np.ndarray]  # by term and parameter, as (probe, component)
    noise: np.ndarray | None  # the variance, by probe
    is_free: set[tuple[str, str]]

    @property
    def variance(self) -> np.ndarray:
        return np.sum(
            [values[:, 0] ** 2 for (_, name), values in self.medians.items() if name == "sd"], axis=0
        )


def local_medians(fitted: Fitted) -> list[Local]:
    sites = fitted.data.model_rows.sites
    sites = sites[:: max(len(sites) // 5000, 1)]
    points = sites[farthest_points(sites, min(_PROBES, len(sites)))]
    found = []
    for number, candidate in enumerate(fitted.model.candidates):
        if not (draws := [sample for sample in fitted.samples.flat if sample.candidate == number]):
            continue
        share = len(draws) / fitted.samples.size
        draws = draws[:: max(len(draws) // _DRAWS, 1)]
        covariance = candidate.covariance
        with single_threaded():
            local = [covariance.natural(points, draw.weights) for draw in draws]
        medians = {
            key: np.median([one[key] for one in local], axis=0).reshape(len(points), -1) for key in local[0]
        }
        noise = None
        if "noise_variance" in fitted.model.family.priors:
            levels = [
                draw.parameters["noise_variance"] * fitted.model.noise_factors(draw, points) for draw in draws
            ]
            noise = np.median(levels, axis=0)
        found.append(Local(share, medians, noise, set(covariance.free_parameters(points))))
    return found


def local_estimates(candidates: list[Local]) -> dict[str, str]:
    """The span of each free parameter's medians, over the area and over the candidates that have it."""
    estimates = {}
    for key in dict.fromkeys(key for one in candidates for key in one.medians if key in one.is_free):
        if key[1] != "angle":
            having = [one for one in candidates if key in one.medians]
            values = np.concatenate([one.medians[key].ravel() for one in having])
            span = " to ".join(dict.fromkeys(map(rounded, (values.min(), values.max()))))
            estimates[labelled(*key)] = span + _in_share(having)
    return estimates


def _in_share(having: list[Local]) -> str:
    share = sum(one.share for one in having)
    return "" if share > 0.995 else f", in {share:.0%} of the draws"


def _span(values: Iterable[float], spell: Callable[[float], str] = rounded) -> str:
    low, *_, high = sorted([*values] * 2)
    return spell(float(np.sqrt(low * high))) if high <= _ALIKE * low else f"{spell(low)} to {spell(high)}"


def _of_distances(fitted: Fitted, candidates: list[Local]) -> list[str]:
    frame = fitted.data.frame

    def distance(length: float) -> str:
        if frame.unit == "metre":
            return f"{rounded(length / 1000)} km" if length >= 1000 else f"{rounded(length)} m"
        return rounded(length)

    def typical(term: str, name: str) -> list[float]:
        return [
            float(np.median(one.medians[term, name])) for one in candidates if (term, name) in one.medians
        ]

    sentence = f"Values are alike over distances of about {_span(typical(MAIN, 'range'), distance)}"
    if long := typical(LONG, "range"):
        having = [one for one in candidates if (LONG, "range") in one.medians]
        sentence += f", and more weakly over {_span(long, distance)}{_in_share(having)}"
    found = [f"{sentence}." if frame.unit == "metre" else f"{sentence} ({frame.unit})."]
    if frame.timeline:
        found.append(f"They stay alike for about {_span(typical(MAIN, 'time_range'))} {frame.timeline.unit}.")
    if sds := typical(STATIC, "sd"):
        found.append(f"Each place has a lasting level of its own, with an sd of {_span(sds)}.")
    if sds := typical(SERIES, "sd"):
        found.append(f"All places rise and fall together, with an sd of {_span(sds)}.")
    return found


def _of_unevenness(candidates: list[Local]) -> list[str]:
    def ratio(values: np.ndarray) -> float:
        return float((values.max(axis=0) / values.min(axis=0)).max())

    measures: dict[str, Callable[[Local], float]] = {
        "The field varies {} times as much in some parts as in others": lambda one: ratio(
            np.sqrt(one.variance)
        ),
        "Its range is {} times as long in some parts as in others": lambda one: ratio(
            one.medians[MAIN, "range"]
        ),
        "The noise is {} times as large in some parts as in others": lambda one: (
            1.0 if one.noise is None else ratio(np.sqrt(one.noise))
        ),
    }
    found = []
    for sentence, measure in measures.items():
        if uneven := [one for one in candidates if measure(one) > _ALIKE]:
            ratios = _span(map(measure, uneven), lambda value: f"{value:.1f}")
            found.append(f"{sentence.format(ratios)}{_in_share(uneven)}.")
    return found or ["The field behaves much alike everywhere."]


def _of_noise(candidates: list[Local]) -> list[str]:
    shares = [
        float(np.median(one.noise / (one.noise + one.variance)))
        for one in candidates
        if one.noise is not None
    ]
    if not shares:
        return []
    span = " to ".join(dict.fromkeys(f"{share:.0%}" for share in (min(shares), max(shares))))
    ending = ", so there is little spatial structure." if min(shares) > 0.75 else "."
    return [f"Noise is {span} of the variance{ending}"]


def findings(fitted: Fitted, candidates: list[Local]) -> str:
    if not any(one.is_free for one in candidates):
        return "The covariance is fixed."
    return " ".join([*_of_distances(fitted, candidates), *_of_unevenness(candidates), *_of_noise(candidates)])


def of_checks(fitted: Fitted) -> str:
    """How the mixture predicted rows that it had not seen. It is empty for a fit that made no such check."""
    if not (held_out := fitted.held_out):
        return ""
    data = fitted.data
    responses = data.responses().subset(held_out.rows)
    mean, _, residual = data.scored(held_out, fitted.model.family)
    sentence = f"On {len(mean):,} held-out rows, predicted across gaps like the map's, "
    if (is_measured := responses.censored == 0).any():
        errors = (mean - data.rows.values[data.rows.columns.target][held_out.rows])[is_measured]
        sentence += f"the root mean squared error is {rounded(np.sqrt(np.mean(errors**2)))}, and "
    sentence += f"the 95% intervals hold {np.mean(np.abs(residual) < 1.96):.0%} of the values."
    return f"{sentence} {of_widening(fitted)}".strip()


def of_widening(fitted: Fitted) -> str:
    if (factor := fitted.model.widening) == 1:
        return ""
    return f"The model's own intervals held too few, so every sd in its maps and fields is widened {factor:.2f} times."
