"""Each covariate's partial effect: how the trend changes with it, averaged over the data's other covariates."""

import math
from typing import NamedTuple

import numpy as np

from ..covariance.inputs import Inputs
from ..covariance.surfaces import Surface
from .base import Covariate, Effects, typical_values
from .forest import PARTS, Forest

_STEPS = 21
_BACKGROUND_ROWS = 40
_NORMAL_QUANTILE = 1.96


class PartialEffect(NamedTuple):
    """It is on the field's scale, before any normal scores, and averages zero over the rows."""

    values: np.ndarray  # of the covariate, or the positions of its classes
    mean: np.ndarray
    low: np.ndarray  # the ends of a 95% interval
    high: np.ndarray
    importance: float  # the sd of the changes that this covariate alone makes to the trend


def _steps(covariate: Covariate, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values that span the covariate, and the share of the rows that lie nearest to each."""
    known = column[~np.isnan(column)]
    if not len(known):
        return np.array([np.nan]), np.ones(1)
    if covariate.classes:
        values = np.arange(float(len(covariate.classes)))
    else:
        values = np.unique(np.quantile(known, np.linspace(0, 1, _STEPS), method="inverted_cdf"))
    nearest = np.searchsorted((values[1:] + values[:-1]) / 2, known)
    return values, np.bincount(nearest, minlength=len(values)) / len(known)


def _with_each(rows: Inputs, name: str, values: np.ndarray) -> Inputs:
    """Each row in turn, with each of these values for one input."""
    table = rows.values.repeat(len(values), axis=0)
    table[:, rows.names.index(name)] = np.tile(values, len(rows))
    return Inputs(rows.names, table)


def _of_terms(
    effects: Effects, rows: Inputs, values: np.ndarray, shares: np.ndarray, betas: np.ndarray
) -> PartialEffect:
    """The effects add up, so the other covariates do not matter, and the posterior gives the interval."""
    if effects.blocks:
        draws = Surface("effects", effects.blocks).design(effects.derived(rows).inputs) @ betas.T
    else:
        draws = np.zeros((len(values), 1))
    draws -= shares @ draws
    mean = draws.mean(axis=1)
    low, high = np.quantile(draws, [0.025, 0.975], axis=1)
    return PartialEffect(values, mean, low, high, math.sqrt(shares @ mean**2))


def _of_trees(
    forest: Forest, rows: Inputs, values: np.ndarray, shares: np.ndarray, factor: float
) -> PartialEffect:
    """The interval is the jackknife's, from the bags. It leaves out the trees' bias, which is towards a flat curve."""
    by_bag = factor * forest.means_by_bag(rows).reshape(-1, len(values), len(np.unique(forest.trees.bags)))
    by_bag -= (shares @ by_bag)[:, None]
    by_row = by_bag.mean(axis=2)
    mean = by_row.mean(axis=0)
    margin = _NORMAL_QUANTILE * math.sqrt(PARTS - 1) * by_bag.mean(axis=0).std(axis=1)
    return PartialEffect(values, mean, mean - margin, mean + margin, math.sqrt((by_row**2 @ shares).mean()))


def partial_effects(effects: Effects, inputs: Inputs, betas: np.ndarray) -> list[PartialEffect]:
    """`inputs` are the data's, and `betas` holds draws of all the trend's coefficients, as (draw, term)."""
    terms = len(Surface("effects", effects.blocks).labels)
    betas = betas[:, betas.shape[1] - terms :]
    background = inputs[np.random.default_rng(0).permutation(len(inputs))[:_BACKGROUND_ROWS]]
    typical = effects.in_place_of_covariates(
        inputs[:1], effects.names, typical_values(effects.covariates, inputs)[None]
    )
    found = []
    for covariate in effects.covariates:
        values, shares = _steps(covariate, inputs.column(covariate.input))
        if not isinstance(effects, Forest):
            found.append(
                _of_terms(effects, _with_each(typical, covariate.input, values), values, shares, betas)
            )
        elif inputs.names.index(covariate.input) in effects.features.columns:
            factor = float(betas.mean()) if terms else 1.0
            found.append(
                _of_trees(effects, _with_each(background, covariate.input, values), values, shares, factor)
            )
        else:
            flat = np.zeros(len(values))
            found.append(PartialEffect(values, flat, flat, flat, 0.0))
    return found
