"""A seeded grid of simulated surveys, in which each pair of levels of two factors meets at least once.

`python -m tests.simulations.grid [REPLICATES [CELL...]]` prints each cell's scores.
"""

import itertools
import sys
import time
import warnings
from functools import cache
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist
from scipy.special import expit

import xspatialmcmc as xsm

from ..helpers import as_points, repeated

FACTORS = {
    "response": ("gaussian", "censored", "student", "poisson", "binomial"),
    "design": ("spread", "tracks", "clusters", "holes", "twins", "rounding"),
    "anisotropy": (1, 4, 50),
    "noise": ("low", "high", "uneven"),
    "rows": (200, 700),
    "time": (False, True),
    "sphere": (False, True),
    "covariate": (False, True),
}
SLOPE = 0.5
_SIDE = 8  # of the square of locations at which the field is judged
_VISITS = 8
_FIELDS = 40


class Cell(NamedTuple):
    response: str
    design: str
    anisotropy: int
    noise: str
    rows: int
    time: bool
    sphere: bool
    covariate: bool

    def __str__(self):
        flags = [name for name in ("time", "sphere", "covariate") if getattr(self, name)]
        return "-".join(
            [self.response, self.design, f"{self.anisotropy}to1", self.noise, str(self.rows), *flags]
        )

    @property
    def pairs(self):
        return set(itertools.combinations(enumerate(self), 2))


@cache
def cells():
    """Greedily, each next cell is one that has the most pairs that have not met yet."""
    every = [Cell(*levels) for levels in itertools.product(*FACTORS.values())]
    pairs = {every[k]: every[k].pairs for k in np.random.default_rng(0).permutation(len(every))}
    unmet, chosen = set().union(*pairs.values()), []
    while unmet:
        chosen.append(max(pairs, key=lambda cell: len(pairs[cell] & unmet)))
        unmet -= pairs[chosen[-1]]
    return chosen


def _places(design, count, rng):
    places = rng.random((count, 2))
    if design == "tracks":
        places[:, 1] = (rng.integers(8, size=count) + 0.5) / 8 + 0.1 * (places[:, 0] - 0.5)
    if design == "clusters":
        places = rng.random((20, 2))[rng.integers(20, size=count)] + rng.normal(0, 0.02, (count, 2))
    if design == "holes":
        places = rng.random((4 * count, 2))
        places = places[cdist(places, rng.random((4, 2))).min(axis=1) > 0.17][:count]
    if design == "twins":
        places[1::2] = places[: count // 2 * 2 : 2] + rng.normal(0, 1e-7, (count // 2, 2))
    return places.round(2) if design == "rounding" else places


def _field(cell, points, rng):
    """A Matérn field with unit variance. With time, a part of it lasts."""
    if cell.sphere:
        lon, lat = np.radians(_degrees(points)).T
        places = np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)] / 1.5
    else:
        places = points[:, :2] @ [[0.8, 0.6], [-0.6, 0.8]]
    range_ = rng.uniform(0.2, 0.35) * cell.anisotropy**0.3
    scaled = places * np.r_[np.ones(places.shape[1] - 1), cell.anisotropy] / range_
    is_smooth = cell.anisotropy > 4 or rng.random() < 0.5

    def correlations(at):
        lag = np.sqrt(6 if is_smooth else 2) * cdist(at, at)
        return (1 + is_smooth * lag) * np.exp(-lag)

    matrix = correlations(scaled)
    if cell.time:
        matrix = 0.3 * matrix + 0.7 * correlations(np.c_[scaled, points[:, 2] / 4])
    return np.linalg.cholesky(matrix + 1e-9 * np.eye(len(points))) @ rng.standard_normal(len(points))


def _degrees(points):
    return points[:, :2] * [120, 80] - [60, 30]


def _responses(cell, link, east, rng):
    """The variables, and the options that describe them. A count is less noisy the more effort it took."""
    sd = {"low": 0.1, "high": 0.7, "uneven": 0.1 + 0.6 * expit(12 * (east - 0.5))}[cell.noise] + 0 * link
    effort = np.ceil(0.5 / sd**2)
    if cell.response == "poisson":
        return {"value": rng.poisson(effort * np.exp(link)), "effort": effort}, {
            "family": xsm.Poisson("effort")
        }
    if cell.response == "binomial":
        return {"value": rng.binomial(effort.astype(int), expit(link)), "effort": effort}, {
            "family": xsm.Binomial("effort")
        }
    values = link + sd * (
        rng.standard_t(4, len(link)) if cell.response == "student" else rng.standard_normal(len(link))
    )
    if cell.design == "rounding":
        values = (4 * values).round() / 4
    if cell.response == "censored":
        limit = np.quantile(values, 0.4) + 1e-6
        return {"value": np.maximum(values, limit), "below": values < limit}, {"censored": "below"}
    return {"value": values}, {"family": cell.response}


def _dataset(cell, points, **variables):
    if cell.time:
        variables["day"] = points[:, 2]
    if cell.sphere:
        return as_points(_degrees(points), **variables).rio.write_crs(4326)
    return as_points(points[:, :2], **variables)


def simulate(cell, seed):
    """A default fit, its data, the locations to map, and the true field there on the scale of the link."""
    rng = np.random.default_rng([cells().index(cell), seed])
    if cell.time and cell.design != "tracks":
        places = _places(cell.design, cell.rows // _VISITS, rng)
        sites = np.c_[places.repeat(_VISITS, axis=0), np.tile(np.arange(_VISITS), len(places))]
    else:
        places = _places(cell.design, cell.rows, rng)
        sites = np.c_[places, (places[:, 1] + places[:, 0] / 8) * _VISITS]
    if cell.sphere and cell.design == "tracks":
        # They cross the field's grain, as in the plane. Tracks along it cannot show how short the range across them is.
        sites = sites[:, [1, 0, 2]]
    lattice = (np.indices((_SIDE, _SIDE)).reshape(2, -1).T + 0.5) / _SIDE
    points = np.vstack([sites, np.c_[lattice, np.full(len(lattice), 4.0)]])

    # The covariate is smooth in part, and so competes with the field.
    height = np.sin(4 * points[:, 0] + 3 * points[:, 1]) + 0.3 * rng.standard_normal(len(points))
    link = _field(cell, points, rng) + cell.covariate * SLOPE * height
    count = len(sites)
    variables, options = _responses(cell, link[:count], sites[:, 0], rng)
    data = _dataset(cell, sites, height=height[:count], **variables)
    options |= {"covariates": ["height"] * cell.covariate, "time": "day" if cell.time else None}
    fit = data.nsgp.fit("value", seed=seed, progress=False, **options)
    return fit, data, _dataset(cell, points[count:], height=height[count:]), link[count:]


def _fields(fit, where):
    step = max(fit["posterior"].sizes["chain"] * fit["posterior"].sizes["draw"] // _FIELDS, 1)
    return np.vstack(fit.isel(draw=slice(None, None, step)).nsgp.predict(where, component="link").values)


def coverage(cell, fit, where, fields, truth):
    """Whether the 90% intervals hold the field, its total and the covariate's slope."""
    bands = fit.nsgp.map(where, component="link", quantiles=(0.05, 0.95)).compute()

    def holds(draws, value):
        low, high = np.quantile(draws, [0.05, 0.95], method="weibull")
        return float(low < value < high)

    return {
        "field": np.mean((bands["q5"].values < truth) & (truth < bands["q95"].values)),
        "total": holds(fields.sum(axis=1), truth.sum()),
        "slope": holds(fit["posterior"]["beta"].values[..., -1], SLOPE) if cell.covariate else np.nan,
    }


def _of_fields(fields, mean, sd):
    """The mean's error is net of that which so few fields would have by chance."""
    squares = np.mean(((fields.mean(axis=0) - mean) / sd) ** 2) - 1 / len(fields)
    return {"fields mean": np.sqrt(max(squares, 0)), "fields sd": np.mean(fields.std(axis=0, ddof=1) / sd)}


def departures(cell, fit, data, where, fields):
    """How far `map` and `predict` are from an oracle: the rms error of the mean in sds, and the ratio of the sds.

    For Gaussian rows the oracle is dense kriging under one draw. Other rows have none, so the two are compared.
    """
    if cell.response != "gaussian":
        mapped = fit.nsgp.map(where, component="link", quantiles=()).compute()
        return _of_fields(fields, mapped["mean"].values, mapped["sd"].values)
    one, count = fit.isel(chain=[0], draw=[-1]), data.sizes["point"]
    mapped = one.nsgp.map(where, component="link", quantiles=()).compute()
    fields = repeated(fit, _FIELDS).nsgp.predict(where, component="link").values[0]
    every = xr.concat([data[list(where)], where], "point")
    matrix = one.nsgp.covariance(every).values[0, 0]
    local = one.nsgp.parameters(data)
    noise = (
        local["noise_sd"].values[0, 0] ** 2
        if "noise_sd" in local
        else one["posterior"]["noise_variance"].item()
    )
    terms = np.c_[np.ones(len(matrix)), every["height"]][:, : 1 + cell.covariate]

    def kriged(matrix, prior_mean):
        weights = np.linalg.solve(matrix[:count, :count] + noise * np.eye(count), matrix[:count, count:])
        variances = matrix.diagonal()[count:] - (weights * matrix[:count, count:]).sum(axis=0)
        mean = prior_mean[count:] + (data["value"].values - prior_mean[:count]) @ weights
        return mean, fit.attrs["widening"] * np.sqrt(variances)

    # A map integrates the coefficients out, while a field has those of its draw.
    trend = terms @ one["posterior"]["beta"].values[0, 0]
    mean, sd = kriged(matrix + 1e4 * terms @ terms.T, trend)
    return {
        "map mean": np.sqrt(np.mean(((mapped["mean"].values - mean) / sd) ** 2)),
        "map sd": np.mean(mapped["sd"].values / sd),
    } | _of_fields(fields, *kriged(matrix, trend))


def scores(cell, replicates):
    """By name, an array with a value for each replicate."""
    found = []
    for seed in range(replicates):
        with warnings.catch_warnings(action="ignore"):
            fit, data, where, truth = simulate(cell, seed)
            fields = _fields(fit, where)
            found.append(coverage(cell, fit, where, fields, truth))
            if not seed:
                agreement = departures(cell, fit, data, where, fields)
    return {name: np.array([one[name] for one in found]) for name in found[0]}, agreement


if __name__ == "__main__":
    replicates, *numbers = map(int, sys.argv[1:] or [6])
    for number in numbers or range(len(cells())):
        started = time.process_time()
        covered, agreement = scores(cells()[number], replicates)
        figures = {name: values.mean() for name, values in covered.items()} | agreement
        print(
            number,
            cells()[number],
            covered["field"].round(2),
            *(f"{name} {value:.2f}," for name, value in figures.items()),
            f"{time.process_time() - started:.0f} s",
            flush=True,
        )
