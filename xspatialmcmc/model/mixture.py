"""Draws of several candidates in one array: which draw is whose, and surfaces that can hold them all."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..covariance.surfaces import NO_MATERN, SD, Surfaces
from .candidates import Candidate


def candidate_of(draws: np.ndarray, candidates: Sequence[Candidate]) -> np.ndarray:
    """By the golden ratio, so that the first so many draws, or every so many, hold each in its share."""
    places = (0.1 + draws * (math.sqrt(5) - 1) / 2) % 1
    return np.searchsorted(np.cumsum([candidate.weight for candidate in candidates])[:-1], places)


def union(candidates: Sequence[Candidate]) -> Surfaces:
    """A coefficient is free in it if it is in any of them."""
    every, priors = [candidate.surfaces for candidate in candidates], []
    for alike in itertools.zip_longest(*(surfaces.priors for surfaces in every)):
        present = [prior for prior in alike if prior]
        priors.append(
            replace(max(present, key=lambda prior: prior.sd > 0), tau=max(prior.tau for prior in present))
        )
    return replace(max(every, key=lambda surfaces: len(surfaces.prior_sd)), priors=tuple(priors))


def embedded(coefficients: np.ndarray, surfaces: Surfaces) -> np.ndarray:
    """A candidate's coefficients as those of the union."""
    (rows, columns), out = coefficients.shape, surfaces.prior_mean.copy()
    out[:rows, :columns] = coefficients
    if columns < out.shape[1]:
        out[0, columns + SD] += NO_MATERN
    return out
