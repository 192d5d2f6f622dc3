"""The defaults on simulated data: what they lose to the true model, their coverage, and their false alarms.

python -m benchmarks.simulated [stationary] [clean] [crowds]
"""

import math
import sys
import warnings

import numpy as np
import xarray as xr

import xspatialmcmc as xsm

from . import common
from .scoring import gaussian_scores


def matern_field(sites, smoothness, range_, rng, waves=1500):
    """A sum of random waves from the Matérn's spectrum, with unit variance."""
    frequencies = (
        rng.standard_normal((sites.shape[1], waves))
        * np.sqrt(4 * smoothness / rng.chisquare(2 * smoothness, waves))
        / range_
    )
    return np.cos(sites @ frequencies + rng.uniform(0, 2 * np.pi, waves)).sum(axis=1) * np.sqrt(2 / waves)


def stationary():
    print("| Sites | Datasets | CRPS lost | Coverage of 50% | Of 95% |\n" + "| --- " * 5 + "|")
    for size, count in ((100, 8), (1000, 10), (10_000, 4)):
        losses, covered = [], []
        for seed in range(count):
            rng, smoothness, range_ = (
                np.random.default_rng([size, seed]),
                (0.5, 1.5)[seed % 2],
                3 / np.sqrt(size),
            )
            sites = rng.random((size + 600, 2))
            field = matern_field(sites, smoothness, range_, rng)
            values = field + 0.3 * rng.standard_normal(len(sites))
            train, test = (
                common.as_dataset(sites[:size], value=values[:size]),
                common.as_dataset(sites[size:]),
            )
            true = {
                "covariance": xsm.Matern(1, smoothness, range_),
                "noise_variance": 0.09,
                "sampler": "laplace",
                "draws": 1,
            }
            fits = [train.nsgp.fit("value", seed=seed, progress=False, **options) for options in ({}, true)]
            maps = [fit.nsgp.map(test, component="observation", quantiles=()).compute() for fit in fits]
            crps = [
                gaussian_scores(part["mean"].values, part["sd"].values, values[size:])["crps"]
                for part in maps
            ]
            losses.append(crps[0] / crps[1] - 1)
            bands = fits[0].nsgp.map(test, quantiles=(0.25, 0.75, 0.025, 0.975)).to_dataarray().values[2:]
            covered.append(((bands[::2] < field[size:]) & (field[size:] < bands[1::2])).mean(axis=1))
        error, (half, most) = np.std(losses, ddof=1) / np.sqrt(count), np.mean(covered, axis=0)
        print(
            f"| {size:,} | {count} | {np.mean(losses):.1%} ± {error:.1%} | {half:.3f} | {most:.3f} |",
            flush=True,
        )


def design(kind, size, rng):
    sites = rng.random((size, 2))
    if kind == "tracks":
        sites[:, 1] = rng.integers(12, size=size) / 11 + rng.normal(0, 0.002, size)
    if kind == "clusters":
        sites = rng.random((25, 2))[rng.integers(25, size=size)] + rng.normal(0, 0.05, (size, 2))
    if kind == "lattice":
        sites = np.indices((math.isqrt(size),) * 2).reshape(2, -1).T / math.sqrt(size)
    return sites


def clean():
    alarms = 0
    for seed in range(50):
        rng, kind = np.random.default_rng(seed), ("spread", "tracks", "clusters", "lattice")[seed % 4]
        sites = design(kind, int(np.geomspace(60, 5000, 50)[seed]), rng)
        values = matern_field(sites, rng.choice([0.5, 1, 1.5]), rng.uniform(0.2, 0.5), rng)
        ds = common.as_dataset(
            sites, value=rng.choice([0, 10, 500]) + values + rng.normal(0, rng.uniform(0.1, 0.5), len(sites))
        )
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            ds.nsgp.fit("value", seed=seed, progress=False).nsgp.map(xsm.make_grid(ds, 0.1)).compute()
        alarms += bool(caught)
        for warning in caught:
            print(f"{len(sites)} sites, {kind}: {warning.message}", flush=True)
    print(f"{alarms} of 50 clean datasets raise a warning")


def crowds():
    """The map's error with 500 more readings in one spot, over that without them."""
    for kind, size in (("spread", 80), ("spread", 800), ("tracks", 1200)):
        rng = np.random.default_rng(size)
        sites = np.vstack([design(kind, size, rng), rng.random((800, 2))])
        field = matern_field(sites, 1, 0.3, rng)
        values, ratios = field[:size] + rng.normal(0, 0.3, size), []
        ds, test = common.as_dataset(sites[:size], value=values), common.as_dataset(sites[size:])
        spots = [
            common.as_dataset(
                sites[0] + rng.normal(0, scatter, (500, 2)), value=values[0] + rng.normal(0, noise, 500)
            )
            for scatter, noise in ((0, 0.01), (0.001, 0.01), (0.004, 0.3))
        ]
        for data in (ds, *(xr.concat([ds, spot], "point") for spot in spots)):
            mean = data.nsgp.fit("value", seed=1, progress=False).nsgp.map(test)["mean"].values
            ratios.append(np.sqrt(np.mean((mean - field[size:]) ** 2)))
        print(f"{size} sites, {kind}:", (np.array(ratios[1:]) / ratios[0]).round(3), flush=True)


if __name__ == "__main__":
    common.print_machine()
    for name in sys.argv[1:] or ["stationary", "clean", "crowds"]:
        {"stationary": stationary, "clean": clean, "crowds": crowds}[name]()
