"""Mistakes that calibration must catch, or it proves nothing."""

import math
from contextlib import nullcontext
from dataclasses import replace
from unittest import mock

import numpy as np

from xspatialmcmc.approximations.base import Conditioned, integrate
from xspatialmcmc.approximations.taper import likelihood as tapered
from xspatialmcmc.inference.mcmc import knot_moves


def _without_low_rank_determinant(*args):
    evaluation = integrate(*args)
    term = np.log(evaluation.root.diagonal()[: evaluation.rank]).sum()
    return replace(evaluation, log_likelihood=evaluation.log_likelihood + term)


FAULTS = {
    # Forgets that a birth is certain when there are no knots.
    "birth_ratio": (knot_moves, "log_birth_ratio", lambda count: -math.log(count + 1)),
    "log_determinant": (tapered, "integrate", _without_low_rank_determinant),
    "simulation_noise": (Conditioned, "errors", lambda self: 0 * self.residual),
}


def planted(fault):
    return nullcontext() if fault == "none" else mock.patch.object(*FAULTS[fault])
