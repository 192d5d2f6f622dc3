"""Predictions of held-out rows, against GPBoost's on the same splits.

    python -m benchmarks.scores [gravity] [soil] [heaton] [heaton-chosen] [stationary]

All but `stationary` need the folder that XSPATIALMCMC_DATA names.
"""

import sys
import time
import warnings

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

import xspatialmcmc as xsm
from examples.peer import gpboost_scores, planar

from . import common, datasets

MOST_FIELDS = 300
HEATON_CANDIDATES = {
    "exponential": xsm.Matern(smoothness=0.5, stationary=True),
    "free smoothness": xsm.Matern(stationary=True),
    "free smoothness and a long-range Matérn": xsm.Matern(stationary=True, long_range=True),
}


def show(name, method, scores, note):
    figures = " | ".join(
        f"{float(scores[key]):.4g}" for key in ("rmse", "crps", "interval_score", "coverage")
    )
    print(f"| {name} | {method} | {figures} | {note} |", flush=True)


def heaton_grid(test):
    """The test pixels as cells of their grid, which is quicker to simulate than scattered points."""
    every = datasets.read("heaton_satellite")
    axes = {"y": every["y"].values[::500], "x": every["x"].values[:500]}
    truth = xr.DataArray(test["temp"].reindex(every.index).values.reshape(300, 500), axes)
    return xr.Dataset({"mask": truth.notnull()}), truth


def ours(name, split, method="defaults", **options):
    started, used = time.perf_counter(), common.processor_seconds()
    fit = xsm.from_geodataframe(split.train).nsgp.fit(
        split.target, seed=1, progress=False, **split.options, **options
    )
    fitted = time.perf_counter()
    table = fit.nsgp.diagnose().drop(index=["lp", "beta[intercept]"])
    kept = fit.isel(
        draw=np.linspace(
            0, fit.attrs["draws"] - 1, min(MOST_FIELDS // fit.attrs["chains"], fit.attrs["draws"])
        ).astype(int)
    )
    where, truth = heaton_grid(split.test) if name == "heaton" else (split.test, split.test[split.target])
    scores = kept.nsgp.predict(where, component="observation").nsgp.score(truth)
    note = f"{fitted - started:.0f} + {time.perf_counter() - fitted:.0f} s "
    note += f"({common.processor_seconds() - used:.0f} s of processor); "
    note += f"R-hat {table['r_hat'].max():.2f}, ESS {table['ess_bulk'].min():.0f} "
    note += f"(median {table['ess_bulk'].median():.0f}); long range: {fit.attrs['long_range']}"
    show(name, method, scores, note)


def compare(name):
    split = getattr(datasets, name)()
    ours(name, split)
    started = time.perf_counter()
    train, test = planar(split.train, split.test)
    scores = gpboost_scores(train, split.train[split.target].values, test, split.test[split.target].values)
    show(name, "GPBoost, exponential", scores, f"{time.perf_counter() - started:.0f} s")


def choose_for_heaton():
    """Blocked cross-validation on the training rows of the scene's central fifth, then one fit to them all."""
    split = datasets.heaton()
    low, high = split.train["x"].quantile([0.4, 0.6])
    ds, crps = xsm.from_geodataframe(split.train[split.train["x"].between(low, high)]), {}
    for name, covariance in HEATON_CANDIDATES.items():
        options = {
            "covariance": covariance,
            "chains": 1,
            "tune": 2,
            "draws": 12,
            "seed": 1,
            "progress": False,
        }
        scores = (
            ds.nsgp.cross_validate("temp", folds=2, block=0.3, **options, **split.options)
            .drop_dims("point")
            .mean("fold")
        )
        crps[name] = float(scores["crps"])
        show("heaton, cross-validation", name, scores, "")
    best = min(crps, key=crps.get)
    ours("heaton", split, best, covariance=HEATON_CANDIDATES[best], tune=6, draws=60)


def stationary(size):
    """The defaults against the true model, on a Matérn of smoothness 1.5 with noise."""
    rng = np.random.default_rng(size)
    sites = rng.random((size + 1500, 2))
    range_ = 5 / np.sqrt(size)
    noise = 0.05
    q = np.sqrt(6) / range_ * cdist(sites, sites)
    values = np.linalg.cholesky((1 + q) * np.exp(-q) + noise * np.eye(len(sites))) @ rng.standard_normal(
        len(sites)
    )
    ds = xr.Dataset({"value": ("point", values)}, {"x": ("point", sites[:, 0]), "y": ("point", sites[:, 1])})
    train = ds.isel(point=slice(size))
    test = ds.isel(point=slice(size, None))
    crps = []
    true = {"covariance": xsm.Matern(1.0, 1.5, range_), "noise_variance": noise, "remainder": xsm.Vecchia(40)}
    for options in ({}, true):
        fit = train.nsgp.fit("value", tune=20, draws=75, seed=1, progress=False, **options)
        scores = fit.nsgp.predict(test, component="observation").nsgp.score(test["value"])
        note = "{remainder}, {basis_functions} basis functions, long range: {long_range}".format(**fit.attrs)
        show(f"stationary, {size:,} sites", "true model" if options else "defaults", scores, note)
        crps.append(float(scores["crps"]))
    print(f"The defaults lose {crps[0] / crps[1] - 1:.1%} of CRPS")


def main(names):
    common.print_machine()
    print("| Data | Method | RMSE | CRPS | Interval score | Coverage | Note |\n" + "| --- " * 7 + "|")
    for name in names:
        if name == "stationary":
            for size in (1500, 6000):
                stationary(size)
        elif not datasets.is_available():
            print(f"{name}: skipped, as XSPATIALMCMC_DATA is not set")
        elif name == "heaton-chosen":
            choose_for_heaton()
        else:
            compare(name)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(sys.argv[1:] or ["stationary", "gravity", "soil", "heaton", "heaton-chosen"])
