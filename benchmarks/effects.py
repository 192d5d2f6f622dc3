"""Covariates in each form, beside a quantile forest: scores, time, useless covariates, and growth with the rows.

    python -m benchmarks.effects [scores] [noise] [growth] [memory]

The first two need the folder that XSPATIALMCMC_DATA names. Scores are as in `league.py`, but for presence, which has
the Brier score. The quantile forest has 500 trees, leaves of three rows, a third of the features at each split, and x
and y among them.
"""

import json
import sys
import time
import warnings
from dataclasses import dataclass, replace

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

import xspatialmcmc as xsm

from . import common, datasets, simulated
from .league import LEVELS, pinball_scores

FORMS = ("none", "linear", "smooth", "forest", "auto")


@dataclass(frozen=True)
class Case:
    train: pd.DataFrame
    test: pd.DataFrame
    target: str
    covariates: list[str]
    family: str = "gaussian"

    @classmethod
    def of(cls, table, target, covariates, is_test=None, **options):
        is_test = table["split"] == "test" if is_test is None else is_test
        has_value = table[target].notna()
        table = table[["x", "y", target, *covariates]]
        return cls(
            table[has_value & ~is_test], table[has_value & is_test], target, list(covariates), **options
        )


def _from_to(table, first, last):
    return [name for name in table.loc[:, first:last] if name != "split"]


def berne():
    table = datasets.table("berne")
    return Case.of(table, "ph_0_10", _from_to(table, "timeset", None))


def eberg():
    table = datasets.table("eberg")
    return Case.of(table, "sand", _from_to(table, "geology", "ndvi25"))


def carson():
    table = datasets.table("carson")
    return Case.of(table, "clay", _from_to(table, "depth", None))


def meuse():
    table = datasets.table("meuse").astype({"soil": str, "ffreq": str})
    table[["soil", "ffreq"]] = "class " + table[["soil", "ffreq"]]
    return Case.of(table, "zinc", ["dist", "elev", "soil", "ffreq"], table.index % 4 == 1)


def precipitation():
    table = datasets.read("conus_precip_wy2018", "lon", "lat", 4326).to_crs(5070)
    table = table.assign(x=table.geometry.x, y=table.geometry.y)
    return Case.of(table, "precip_mm_day", ["elev_m"], (3 * (table["lon"] // 1) + table["lat"] // 1) % 5 == 0)


def canopy():
    table = datasets.table("bcef").rename(columns={"x_km": "x", "y_km": "y"})
    return Case.of(table[::20], "canopy_height", ["tree_cover"])


def hemlock():
    table = datasets.table("hemlock").rename(columns={"x_km": "x", "y_km": "y"})
    return Case.of(table, "present", _from_to(table, "MIN", "DEF"), family="binomial")


CASES = {case.__name__: case for case in (berne, eberg, carson, meuse, precipitation, canopy, hemlock)}


def with_noise(case, count=50):
    rng = np.random.default_rng(0)
    names = [f"noise {k}" for k in range(count)]
    train, test = (
        part.join(pd.DataFrame(rng.standard_normal((len(part), count)), part.index, names))
        for part in (case.train, case.test)
    )
    return replace(case, train=train, test=test, covariates=case.covariates + names)


def _as_dataset(table):
    return xr.Dataset({name: ("point", column.to_numpy()) for name, column in table.items()}).set_coords(
        ["x", "y"]
    )


def _for_linear_effects(case):
    """They take no gaps, no unseen classes and no collinear terms, so a user would first do this."""
    both = pd.get_dummies(pd.concat([case.train, case.test]), drop_first=True, dtype=float)
    both = both.fillna(both.median())
    train, test = both[: len(case.train)], both[len(case.train) :]
    names = train.columns.drop(["x", "y", case.target])
    centered = train[names] - train[names].mean()
    sizes = np.abs(np.linalg.qr(centered, "r").diagonal())
    return replace(
        case, train=train, test=test, covariates=list(names[sizes > 1e-6 * np.linalg.norm(centered, axis=0)])
    )


def _scores(case, found):
    """`found` holds quantiles, or for presence its probability."""
    values = case.test[case.target].to_numpy()
    if case.family == "binomial":
        return {"crps": float(np.mean((found - values) ** 2)), "coverage": np.nan}
    return pinball_scores(found, values)


def ours(case, form):
    case = {"none": replace(case, covariates=[]), "linear": _for_linear_effects(case)}.get(form, case)
    started = time.perf_counter()
    fit = _as_dataset(case.train).nsgp.fit(
        case.target,
        covariates=case.covariates,
        effects="linear" if form == "none" else form,
        transform="auto",
        family=case.family,
        seed=1,
        progress=False,
    )
    if case.family == "binomial":
        found = fit.nsgp.map(_as_dataset(case.test), quantiles=())["mean"].values
    else:
        mapped = fit.nsgp.map(_as_dataset(case.test), component="observation", quantiles=LEVELS)
        found = mapped.drop_vars(["mean", "sd"]).to_dataarray().values
    checks = {
        name: round(score, 4) for name, score in json.loads(fit.attrs["model"])["effects"]["scores"].items()
    }
    choice = f"{fit.attrs.get('effects', 'none')}, {fit.attrs['transform']} {checks or ''}"
    return _scores(case, found) | {"seconds": time.perf_counter() - started, "choice": choice}


def quantile_forest(case):
    from quantile_forest import RandomForestQuantileRegressor

    both = pd.get_dummies(pd.concat([case.train, case.test]).drop(columns=case.target), dtype=float)
    train, test = np.split(both.fillna(both.median()).to_numpy(), [len(case.train)])
    started = time.perf_counter()
    forest = RandomForestQuantileRegressor(
        500, min_samples_leaf=3, max_features=1 / 3, n_jobs=-1, random_state=0
    )
    forest.fit(train, case.train[case.target])
    found = (
        forest.predict(test, "mean") if case.family == "binomial" else forest.predict(test, list(LEVELS)).T
    )
    return _scores(case, found) | {"seconds": time.perf_counter() - started, "choice": ""}


def _print(name, method, found):
    print(
        f"{name:<14} {method:<16}",
        "{crps:<8.4g} {coverage:.3f} {seconds:6.1f} s  {choice}".format_map(found),
        flush=True,
    )


def scores():
    for name, case in ((name, load()) for name, load in CASES.items()):
        _print(name, "quantile forest", quantile_forest(case))
        for form in FORMS:
            _print(name, form, ours(case, form))


def noise():
    for name, load in CASES.items():
        _print(name, "auto, with noise", ours(with_noise(load()), "auto"))


def _simulated(count, rng):
    sites = rng.random((count, 2))
    covariates = rng.random((20, count))
    effect = np.sin(6 * covariates[0]) + 2 * covariates[1] * covariates[2]
    values = effect + simulated.matern_field(sites, 1, 0.1, rng, waves=200) / 2 + rng.normal(0, 0.3, count)
    table = pd.DataFrame({f"c{k}": column for k, column in enumerate(covariates)})
    table = table.assign(x=sites[:, 0], y=sites[:, 1], value=values)
    return Case(table[1000:], table[:1000], "value", list(table)[:20])


def growth():
    for count in (10_000, 100_000):
        _print(f"{count:,} rows", "auto", ours(_simulated(count + 1000, np.random.default_rng(0)), "auto"))


def mapped_grid(side):
    """Twenty lazy rasters, reduced as they are mapped, so that the peak is the work's and not the result's."""
    case = _simulated(3000, np.random.default_rng(0))
    fit = _as_dataset(case.train).nsgp.fit(
        "value", covariates=case.covariates, effects="forest", seed=1, progress=False
    )
    grid = xsm.make_grid((0, 0, 1, 1), 1 / side)
    rng = da.random.default_rng(0)
    grid = grid.assign({name: (("y", "x"), rng.random((side, side), chunks=256)) for name in case.covariates})
    started = time.perf_counter()
    fit.nsgp.map(grid).mean().compute()
    print(time.perf_counter() - started, common.peak_megabytes())


def memory():
    for side in (500, 1000):
        seconds, megabytes = common.in_new_process(__spec__.name, "--grid", side)
        print(f"{side**2:,} cells with 20 rasters: {seconds:.0f} s, {megabytes:.0f} MB", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["--grid"]:
        mapped_grid(int(sys.argv[2]))
        sys.exit()
    common.print_machine()
    ours(_simulated(1700, np.random.default_rng(0)), "auto")  # compiles and loads everything
    for part in sys.argv[1:] or ["scores", "noise"] * datasets.is_available() + ["growth", "memory"]:
        {"scores": scores, "noise": noise, "growth": growth, "memory": memory}[part]()
