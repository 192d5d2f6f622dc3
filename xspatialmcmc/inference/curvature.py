"""Minus the Hessian of the log density in θ, by differences of the gradient.

A basis function moves the gradient mostly at the places near it. So where there are many, those far apart are
nudged together, and each place's response is put down to the nearest (after Curtis, Powell and Reid, 1974).
"""

import numpy as np
from scipy.spatial import cKDTree

from ..covariance.surfaces import ParameterFields
from ..errors import NumericalError
from .posterior import Point, Posterior

_NUDGE = 1e-5
_APART = 3.3  # widths
_FEW_FUNCTIONS = 36  # so few that hardly any could share a nudge
_PLACES_AT_ONCE = 8192


def _colours(fields: ParameterFields) -> list[np.ndarray]:
    """Groups of basis functions that lie far apart."""
    near = cKDTree(fields.centers).query_ball_point(fields.centers, _APART * fields.width)
    colour = np.full(len(near), -1)
    for k in np.lexsort(fields.centers.T):
        colour[k] = np.setdiff1d(np.arange(len(near[k])), colour[near[k]])[0]
    return [np.flatnonzero(colour == value) for value in range(colour.max() + 1)]


def _nudged(posterior: Posterior, point: Point, entries: np.ndarray) -> Point | None:
    theta = point.theta.copy()
    theta[entries] += _NUDGE
    try:
        return posterior.at(theta, point.knots, with_gradient=True)
    except NumericalError:  # at the edge of what can be computed, the prior's curvature stands in
        return None


def _fill_weight_rows(posterior: Posterior, point: Point, precision: np.ndarray) -> None:
    fields = posterior.likelihood.fields
    places = np.vstack([posterior.likelihood.observations.sites, point.knots])
    entry = np.full(fields.prior_sd.shape, -1)
    entry.flat[posterior.free] = np.arange(len(posterior.free))
    for colour in _colours(fields):
        entries = entry[1 + colour][:, (entry[1] >= 0)]
        nudged = (_nudged(posterior, point, column) for column in entries.T)
        responses = np.hstack([point.by_links - (other or point).by_links for other in nudged]) / _NUDGE
        nearest = cKDTree(fields.centers[colour]).query(places)[1]
        for k, own in enumerate(entries):
            rows = np.flatnonzero(nearest == k)
            total = np.zeros((len(entry), responses.shape[1]))
            for start in range(0, len(rows), _PLACES_AT_ONCE):
                piece = rows[start : start + _PLACES_AT_ONCE]
                total += fields.design(places[piece]).T @ responses[piece]
            for row, by_coefficients in zip(own, np.hsplit(total, len(own)), strict=True):
                precision[row, : len(posterior.free)] += (
                    by_coefficients.flat[posterior.free] * posterior.prior_sd
                )


def curvature(posterior: Posterior, point: Point) -> np.ndarray:
    point, precision = posterior.with_gradient(point), np.eye(posterior.size)
    shared = posterior.is_weight & (len(posterior.likelihood.fields.centers) > _FEW_FUNCTIONS)
    for k in np.flatnonzero(~shared):
        if other := _nudged(posterior, point, np.array([k])):
            precision[k] = (point.slope - other.slope) / _NUDGE
    if shared.any():
        _fill_weight_rows(posterior, point, precision)
        precision[np.ix_(shared, ~shared)] = precision[np.ix_(~shared, shared)].T
    return (precision + precision.T) / 2
