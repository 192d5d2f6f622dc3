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


def _with_covariance_of(every: np.ndarray, picked: np.ndarray) -> np.ndarray:
    """The least change to the picked rows, in the metric of all, that gives them the mean and covariance of all."""
    center = every.mean(axis=0)
    _, sizes, axes = np.linalg.svd(every - center, full_matrices=False)
    is_spanned = sizes > 1e-9 * sizes.max(initial=0.0)
    root = sizes[is_spanned, None] * axes[is_spanned] / math.sqrt(len(every))
    left, _, right = np.linalg.svd((picked - picked.mean(axis=0)) @ np.linalg.pinv(root), full_matrices=False)
    return center + math.sqrt(len(picked)) * left @ right @ root


def _of_candidate(model: Model, draws: list[Sample], count: int) -> list[Sample]:
    """So many of the draws, moved so that their mean is that of all, and widened for the variance which that loses.

    Where they outnumber the free parameters, or at least the levels, they also get those parameters' covariance.
    """
    priors = model.family.priors
    shifts = [[prior.shift(draw.parameters[name]) for name, prior in priors.items()] for draw in draws]
    every = np.hstack([[draw.weights for draw in draws], shifts])
    is_level = np.r_[model.covariance(draws[0]).surfaces.is_level, np.ones(len(priors), dtype=bool)]
    picked = _typical(every[:, is_level], count)

    widening = math.sqrt(count / (count - 1) * (1 - 1 / len(draws))) if count > 1 else 1.0
    moved = every.mean(axis=0) + widening * (every[picked] - every[picked].mean(axis=0))
    is_free = np.ptp(every, axis=0) > 0
    for is_matched in (is_free, is_free & is_level):
        if 0 < DEFAULTS.draws_to_match_a_parameter * is_matched.sum() <= count < len(draws):
            moved[:, is_matched] = _with_covariance_of(every[:, is_matched], every[picked][:, is_matched])
            break

    found = []
    for k, values in zip(picked, moved, strict=True):
        weights, own_shifts = np.split(values, [len(values) - len(priors)])
        parameters = {name: priors[name].value(shift) for name, shift in zip(priors, own_shifts, strict=True)}
        found.append(replace(draws[k], weights=weights, parameters=parameters))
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
