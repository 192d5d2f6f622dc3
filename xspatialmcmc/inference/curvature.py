"""Minus the Hessian of the log density in θ, by differences of the gradient.

A basis function moves the gradient mostly at the locations near it. So where there are many, those far apart are
perturbed together, and each location's response is put down to the nearest (after Curtis, Powell and Reid, 1974).
"""

import numpy as np
from scipy.spatial import cKDTree

from ..covariance.surfaces import Surfaces
from ..errors import NumericalError
from .posterior import Posterior, State

_STEP = 1e-5
_APART = 3.3  # widths
_FEW_FUNCTIONS = 36  # so few that hardly any could share a perturbation
_LOCATIONS_AT_ONCE = 8192


def _colours(surfaces: Surfaces) -> list[np.ndarray]:
    """Groups of basis functions that lie far apart."""
    near = cKDTree(surfaces.centers).query_ball_point(surfaces.centers, _APART * surfaces.width)
    colour = np.full(len(near), -1)
    for k in np.lexsort(surfaces.centers.T):
        colour[k] = np.setdiff1d(np.arange(len(near[k])), colour[near[k]])[0]
    return [np.flatnonzero(colour == value) for value in range(colour.max() + 1)]


def _perturbed(posterior: Posterior, state: State, entries: np.ndarray) -> State | None:
    theta = state.theta.copy()
    theta[entries] += _STEP
    try:
        return posterior.at(theta, state.knots, with_gradient=True)
    except NumericalError:  # at the edge of what can be computed, the prior's curvature stands in
        return None


def _fill_weight_rows(posterior: Posterior, state: State, precision: np.ndarray) -> None:
    surfaces = posterior.approximation.surfaces
    locations = np.vstack([posterior.approximation.observations.sites, state.knots])
    layout, unmoved = posterior.layout, posterior.family.gradient(0.0)
    for colour in _colours(surfaces):
        entries = np.array([np.flatnonzero(layout.function == 1 + function) for function in colour])
        perturbed = (_perturbed(posterior, state, column) for column in entries.T)
        responses = np.hstack([state.by_links - (other or state).by_links for other in perturbed]) / _STEP
        nearest = cKDTree(surfaces.centers[colour]).query(locations)[1]
        for k, function in enumerate(entries):
            rows = np.flatnonzero(nearest == k)
            total = np.zeros((len(surfaces.prior_sd), responses.shape[1]))
            for start in range(0, len(rows), _LOCATIONS_AT_ONCE):
                piece = rows[start : start + _LOCATIONS_AT_ONCE]
                total += surfaces.design(locations[piece]).T @ responses[piece]
            for row, by_coefficients in zip(function, np.hsplit(total, len(function)), strict=True):
                precision[row] += layout.gradient(by_coefficients, unmoved)


def curvature(posterior: Posterior, state: State) -> np.ndarray:
    state, precision = posterior.with_gradient(state), np.eye(posterior.size)
    shared = posterior.layout.is_weight & (len(posterior.approximation.surfaces.centers) > _FEW_FUNCTIONS)
    for k in np.flatnonzero(~shared):
        if other := _perturbed(posterior, state, np.array([k])):
            precision[k] = (state.gradient - other.gradient) / _STEP
    if shared.any():
        _fill_weight_rows(posterior, state, precision)
        precision[np.ix_(shared, ~shared)] = precision[np.ix_(~shared, shared)].T
    return (precision + precision.T) / 2
