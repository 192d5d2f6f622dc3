"""The runs behind the stored files. `python -m tests.stored.examples FOLDER [NAME...]` writes those of a new release.

Each has about 20 iterations, as a Hamiltonian trajectory amplifies the rounding of another machine.
"""

import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import xspatialmcmc as xsm

SHORT = {"chains": 1, "tune": 12, "draws": 6, "seed": 1, "progress": False}
LAPLACE = {"sampler": "laplace", "tune": None}
FEW = xsm.Matern(basis=2)
SETTINGS = {
    "taper": {"remainder": "taper", "covariance": FEW, "chains": 2, "tune": 8, "draws": 4},
    "surrogate": {"remainder": xsm.Taper(600), "covariance": FEW, "tune": 2, "draws": 4},
    "metropolis": {"sampler": "metropolis", "covariance": FEW, "tune": 150, "thin": 5},
    "vecchia": {"remainder": "vecchia", "covariance": xsm.Matern(basis=4), "tune": 6},
    "sphere": {"remainder": "vecchia", "knots": 3, "covariance": xsm.Matern(basis=2, long_range=True)},
    "covariates": {"covariates": ["height", "soil"], "trend": "linear", "noise_variance": "error"},
    "mixture": {"tune": None, "chains": 2, "transform": xsm.Logit(0, 40)},
    "counts": {
        "tune": None,
        "family": "negative_binomial",
        "time": "date",
        "period": "week",
        "sampler": "laplace",
    },
    "transform": {"transform": xsm.BoxCox(0.5, 1.0), "knots": 4},
    "two_scales": {"tune": None},
    "student": {"family": "student", "tune": 4},
    "censored": {"censored": "below", "transform": "log", "covariates": ["soil"]} | LAPLACE,
    "poisson": {"family": xsm.Poisson(exposure="height")} | LAPLACE,
    "binomial": {"family": xsm.Binomial(trials="trials"), "tune": None},
    "tweedie": {"family": "tweedie"} | LAPLACE,
    "stations": {"time": "date", "tune": None},
    "sphere_with_time": {"time": "date", "trend": "linear"} | LAPLACE,
}
SIZES = {"surrogate": 420, "vecchia": 520, "mixture": 520, "counts": 150, "two_scales": 2100}
SIZES |= {"binomial": 520, "stations": 600, "sphere_with_time": 150}


def survey(name, size=None):
    """Rounded, and without random numbers, so that no release of a library changes the data."""
    k = np.arange(size or SIZES.get(name, 40)) + (7000 if size else 1)
    u, v, w = (np.outer(k * k % 1009, [389, 571, 733]).T + k * 97) % 1013 / 1013
    value = 20 + 3 * np.sin(6 * u) * np.cos(5 * v) + np.sin(40 * u + 31 * v) / 2 + w
    if name == "two_scales":  # a lattice of its own, as the one above repeats after 1,009 rows
        u, v = np.outer([7549, 5698], k) % 10007 / 10007
        along = {j: u * np.cos(j * j) + v * np.sin(j * j) for j in range(1, 16)}
        long = sum(np.sin(1.3 * j * along[j] + j) / j for j in along)
        short = sum(np.sin((90 + 3 * j) * along[j] + j) for j in along)
        value = 20 + 9 * long + (0.2 + u**2) * short / 6 + w / 8
    if name in ("stations", "sphere_with_time"):
        u, v, day = u[k % 15 % len(k)], v[k % 15 % len(k)], k // 15 % 99
        value = (
            20 + 3 * np.sin(6 * u) * np.cos(5 * v) + 2 * np.sin(day * day) + np.sin(day / 2 + 5 * u) + w / 2
        )
    x, y, crs = 5e5 + 1e3 * u, 55e5 + 6e2 * v, 32633
    if name.startswith("sphere"):
        x, y, crs = 340 * u - 170, 140 * v - 70, 4326
    columns = {"value": value, "height": 50 + 9 * np.cos(k), "error": 0.05 + k % 3 / 20}
    ds = xr.Dataset({name: ("point", column.round(3)) for name, column in columns.items()})
    ds["soil"] = "point", np.array(["clay", "peat", "sand"], dtype=object)[k % 5 % 3]
    if name == "counts":
        ds = ds.assign(
            value=(ds["value"] - 15).round(), date=("point", np.datetime64("2020-01-01") + k // 15 % 99)
        )
        x, y = x[k % 15 % len(k)], y[k % 15 % len(k)]
    if name in ("stations", "sphere_with_time"):
        ds["date"] = "point", np.datetime64("2020-01-01") + day
    if name == "censored":
        ds = ds.assign(value=ds["value"].clip(19.5), below=ds["value"] < 19.5)
    if name in ("poisson", "binomial"):
        ds = ds.assign(value=(ds["value"] - 18).clip(0).round(), trials=("point", 8 + k % 4))
    if name == "tweedie":
        ds["value"] = (ds["value"] - 20).clip(0)
    return ds.assign_coords(x=("point", x.round(3)), y=("point", y.round(3))).rio.write_crs(crs)


def run(name, **options):
    return survey(name).nsgp.fit("value", **(SHORT | SETTINGS[name] | options))


def grid_for(name):
    grid = xsm.make_grid(survey(name), 25 if name.startswith("sphere") else 70)
    return grid.assign(
        height=0 * (grid["y"] + grid["x"]) + 50, error=0.1, soil="peat", date=np.datetime64("2020-01-03")
    )


def mapped(name, fit):
    """The mean and sd of the field on a grid."""
    return fit.nsgp.map(grid_for(name), component="link", quantiles=()).to_dataarray().values


def predictions(name, fit):
    """Every component at points and on a grid by both methods, and the parameters, for the last draws."""
    points, grid, fit = survey(name, 6), grid_for(name), fit.isel(draw=[-1])
    found = {
        f"{component}, {method}, {kind}": fit.nsgp.predict(where, component=component, method=method).values
        for component in ("process", "link" if "time" in fit.attrs else "smooth", "observation")
        for method in ("exact", "tiles")
        for kind, where in (("points", points), ("grid", grid))
    }
    found |= {name: values.values for name, values in fit.nsgp.parameters(points).items()}
    return found | {"covariance": fit.nsgp.covariance(points).values}


def write(name, folder):
    draws = (SHORT | SETTINGS[name])["draws"]
    run(name, draws=draws // 2, checkpoint=folder / f"{name}.checkpoint")
    fit = run(name)
    fit.nsgp.save(folder / f"{name}.nc")
    with tempfile.TemporaryDirectory() as scratch:
        shutil.make_archive(folder / f"{name}.zarr", "zip", fit.nsgp.save(Path(scratch, "fit.zarr")))
    np.savez_compressed(folder / f"{name}.npz", **predictions(name, fit))
    np.save(folder / f"{name}.map.npy", mapped(name, fit))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    Path(sys.argv[1]).mkdir(exist_ok=True)
    for name in sys.argv[2:] or SETTINGS:
        write(name, Path(sys.argv[1]))
