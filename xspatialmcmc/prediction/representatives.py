"""The few posterior draws that stand for all of them in a map."""

import math
from dataclasses import replace

import numpy as np

from ..defaults import DEFAULTS
from ..model.draw import Sample
from ..model.model import FittedModel, Model


def _typical(levels: np.ndarray, count: int) -> np.ndarray:
    """Among random subsets of the rows of a (draw, level) array, the one with most nearly the mean and sd of all."""
    levels = levels[:, levels.std(axis=0) > 1e-9]
    levels = (levels - levels.mean(axis=0)) / levels.std(axis=0)
    rng = np.random.default_rng(0)
    subsets = np.sort(
        [rng.choice(len(levels), count, replace=False) for _ in range(DEFAULTS.subsets_of_draws)]
    )
    misses = 2 * levels[subsets].mean(axis=1) ** 2 + ((levels[subsets] ** 2).mean(axis=1) - 1) ** 2
    return subsets[misses.sum(axis=1).argmin()]


def _of_candidate(model: Model, draws: list[Sample], count: int) -> list[Sample]:
    """So many of the draws, moved so that their mean is that of all, and widened for the variance which that loses."""
    priors = model.family.priors
    weights = np.array([draw.weights for draw in draws])
    shifts = np.array(
        [[prior.shift(draw.parameters[name]) for name, prior in priors.items()] for draw in draws]
    )
    is_level = model.covariance(draws[0]).surfaces.is_level
    logs = np.log([list(draw.parameters.values()) for draw in draws])
    picked = _typical(np.hstack([weights[:, is_level], logs]), count)
    widening = math.sqrt(count / (count - 1) * (1 - 1 / len(draws))) if count > 1 else 1.0

    def moved(values: np.ndarray) -> np.ndarray:
        return values.mean(axis=0) + widening * (values[picked] - values[picked].mean(axis=0))

    found = []
    for k, own_weights, own_shifts in zip(picked, moved(weights), moved(shifts), strict=True):
        parameters = {name: priors[name].value(shift) for name, shift in zip(priors, own_shifts, strict=True)}
        found.append(replace(draws[k], weights=own_weights, parameters=parameters))
    return found


def representatives(fitted: FittedModel, rows: int) -> tuple[list[Sample], np.ndarray]:
    """A few draws of each candidate, and their weights.

    The more rows, the less the draws differ, and the fewer are needed. With time all dates inform the same surfaces,
    so that one may do. Draws whose low-rank parts differ need the most.
    """
    samples = fitted.samples.ravel()
    least = 1 if fitted.model.axes.others else DEFAULTS.least_map_draws
    total = np.clip(DEFAULTS.map_draws_at_one_site / math.sqrt(rows), least, DEFAULTS.most_map_draws)
    if not samples[0].has_low_rank_part_of(samples[-1]):
        total = DEFAULTS.most_map_draws

    chosen = []
    weights = []
    for candidate in sorted({sample.candidate for sample in samples}):
        draws = [sample for sample in samples if sample.candidate == candidate]
        share = len(draws) / len(samples)
        count = len(draws)
        if len(samples) > total:
            count = min(max(round(total * share), min(least, 2)), len(draws))
        chosen += _of_candidate(fitted.model, draws, count)
        weights += [share / count] * count
    return chosen, np.array(weights)
