"""From a fit to the posterior at any locations, under a handful of its draws."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._numerics.parallel import side_by_side
from ..._numerics.threads import computing
from ...approximations.pseudo_observations import PseudoObservations
from ...model.families import Gaussian
from ...model.transformations import Identity
from ...model.trend import LeastSquares
from ...prediction.boxes import SiteBoxes
from ...prediction.mixtures import NormalMixture
from ...prediction.moments import Kriging
from ...prediction.new_values import NewValues
from ...results.read_fit import Fitted, Sample
from ..workers import cores_to_use
from .predictand import Predictand

_LEAST_DRAWS, _MOST_DRAWS, _CHOICES = 5, 24, 200
# Rows of presence would ask for the largest boxes, at four times the cost, and change a map by a twentieth of its sd.
_LEAST_LEVERAGE_OF_COUNTS = 0.12


def _typical(samples: list[Sample], count: int) -> np.ndarray:
    """Of some random choices of so many, that whose levels have most nearly the mean and spread of all."""
    levels = np.array(
        [[*sample.coefficients[0], *np.log(list(sample.parameters.values()))] for sample in samples]
    )
    levels = levels[:, levels.std(axis=0) > 1e-9]
    levels, rng = (levels - levels.mean(axis=0)) / levels.std(axis=0), np.random.default_rng(0)
    choices = np.sort([rng.choice(len(samples), count, replace=False) for _ in range(_CHOICES)])
    misses = 2 * levels[choices].mean(axis=1) ** 2 + ((levels[choices] ** 2).mean(axis=1) - 1) ** 2
    return choices[misses.sum(axis=1).argmin()]


def representatives(fitted: Fitted) -> list[tuple[Sample, float]]:
    """A few draws of each candidate with their weights, moved so that their mean is that of all its draws.

    The more sites, the less the draws differ, and the fewer are needed. Draws with different knots differ most.
    """
    samples, found = fitted.samples.ravel(), []
    least = (
        1 if fitted.model.surfaces.speed else _LEAST_DRAWS
    )  # with time, all dates inform the same surfaces
    count = np.clip(600 / math.sqrt(len(fitted.data.points)), least, _MOST_DRAWS)
    count = count if np.array_equal(samples[0].knots, samples[-1].knots) else _MOST_DRAWS
    for candidate in sorted({sample.candidate for sample in samples}):
        every = [sample for sample in samples if sample.candidate == candidate]
        share = len(every) / len(samples)
        few = (
            len(every) if len(samples) <= count else min(max(round(count * share), min(least, 2)), len(every))
        )
        picked = _typical(every, few)
        widening = math.sqrt(few / (few - 1) * (1 - 1 / len(every))) if few > 1 else 1.0
        priors = fitted.model.family.priors
        coefficients, shifts = (
            values.mean(axis=0) + widening * (values[picked] - values[picked].mean(axis=0))
            for values in (
                np.array([s.coefficients for s in every]),
                np.array(
                    [[prior.shift(s.parameters[name]) for name, prior in priors.items()] for s in every]
                ),
            )
        )
        for k, moved, shifted in zip(picked, coefficients, shifts, strict=True):
            named = {name: priors[name].value(shift) for name, shift in zip(priors, shifted, strict=True)}
            found.append((replace(every[k], coefficients=moved, parameters=named), share / few))
    return found


@dataclass(frozen=True, eq=False)
class Mapper:
    data: PseudoObservations
    trend: LeastSquares
    boxes: SiteBoxes
    krigings: list[Kriging]
    weights: np.ndarray
    parameters: list[dict[str, float]]  # of the family

    @classmethod
    def of(cls, fitted: Fitted) -> "Mapper":
        model, observations, krigings = fitted.model, fitted.data.observations, list[Kriging]()
        with computing(cores_to_use()):
            data, chosen = observations.site_means(), representatives(fitted)
            remainder = (
                model.remainder if len(chosen[0][0].knots) else model.remainder.for_trend(len(data.sites))
            )
            approximation = remainder.approximation(data, model.surfaces)
            for sample, _ in chosen[::-1]:  # ends with the heaviest candidate
                draw = sample.coefficients, sample.knots, model.family.dispersion(sample.parameters)
                parts = approximation.factorize(approximation.parent(draw[0]), *draw[1:])
                krigings.insert(0, Kriging(model.surfaces, model.remainder.reach, *draw, parts.evaluation))
            leverages = 1 - draw[2] * approximation.observations.variances * approximation.precision(parts)[1]
            boxes = SiteBoxes(
                data.sites,
                fitted.data.dimension,
                max(float(np.median(leverages)), _LEAST_LEVERAGE_OF_COUNTS * bool(model.family.link)),
            )
            boxes.boxes  # noqa: B018 (once, and not in every task)
        trend = replace(observations.least_squares, orthogonal=np.empty(0), residual=np.empty(0))
        weights, parameters = (
            np.array([weight for _, weight in chosen]),
            [sample.parameters for sample, _ in chosen],
        )
        return cls(replace(data), trend, boxes, krigings, weights, parameters)

    def posterior(
        self, predictand: Predictand, points: np.ndarray, variables: np.ndarray
    ) -> NormalMixture | NewValues:
        """`variables` are those of the predictand, at the points."""
        terms, offset = self.trend.orthogonal_terms(predictand.terms(points, variables))
        blocks = self.boxes.blocks(points) if predictand.with_remainder else None
        means, variances = np.stack(
            side_by_side(lambda k: k.moments(self.data, blocks, points, terms), self.krigings), axis=1
        )
        field = NormalMixture(means + offset, np.maximum(variances, 1e-300), self.weights, Identity())
        if predictand.component != "observation":
            return replace(field, transform=predictand.transform)
        family, weights = predictand.family, predictand.weights(variables)
        if not isinstance(family, Gaussian):
            return NewValues(field, family, weights, predictand.transform)
        noise = np.c_[[parameters["noise_variance"] for parameters in self.parameters]] / weights
        return replace(field, variances=field.variances + noise, transform=predictand.transform)
