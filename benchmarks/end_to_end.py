"""From points to the mean and sd at held-out rows, beside GPBoost and gstat: seconds, peak memory and scores.

    python -m benchmarks.end_to_end [gravity] [soil] [heaton] [ocean] [meuse] [precipitation] [canopy] [--alone]

It needs the folder that XSPATIALMCMC_DATA names. Each row is a process of its own, on all cores, after a small
run that compiles and loads everything. Every method has a constant mean, and GPBoost an exponential covariance.
`--alone` leaves the peers out. gstat needs R, and planar data.
"""

import shutil
import sys
import time
import warnings

import numpy as np

import xspatialmcmc as xsm

from . import common, datasets, peers
from .scoring import gaussian_scores, planar

NAMES = ("gravity", "soil", "heaton", "ocean", "meuse", "precipitation", "canopy")


def ours(train, test, target):
    fit = xsm.from_geodataframe(train).nsgp.fit(target, seed=1, progress=False)
    mapped = fit.nsgp.map(test, component="observation", quantiles=()).compute()
    print(fit.attrs["candidates"], fit.attrs.get("laplace_misfit"), file=sys.stderr)
    return gaussian_scores(mapped["mean"].values, mapped["sd"].values, test[target].values)


def gpboost(train, test, target):
    sites, locations = planar(train, test)
    mean, variance = peers.gpboost(sites, train[target].values, locations, smoothnesses=[0.5])
    return gaussian_scores(mean, np.sqrt(variance), test[target].values)


def gstat_row(name):
    """It runs on one core."""
    split = getattr(datasets, name)()
    sites, locations = planar(split.train, split.test)
    mean, variance, seconds = peers.gstat(sites, split.train[split.target].to_numpy(), locations)
    scores = gaussian_scores(mean, np.sqrt(variance.clip(1e-12)), split.test[split.target].values)
    return f"| {name} | gstat | {seconds:.1f} | | {' | '.join(f'{score:.4g}' for score in scores.values())} |"


def measure(name, method):
    split, run = getattr(datasets, name)(), {"ours": ours, "gpboost": gpboost}[method]
    with warnings.catch_warnings(action="ignore"):
        run(split.train.sample(min(len(split.train), 2500), random_state=0), split.test[:9], split.target)
    started = time.perf_counter()
    scores = run(split.train, split.test, split.target)
    print(time.perf_counter() - started, common.peak_megabytes(), *scores.values())


def main(names, methods):
    if not datasets.is_available():
        sys.exit("Skipped, as XSPATIALMCMC_DATA is not set.")
    common.print_machine()
    print(
        "| Data | Method | Seconds | Peak MB | RMSE | CRPS | Interval score | Coverage |\n"
        + "| --- " * 8
        + "|"
    )
    for name in names:
        rows = np.array(
            [common.in_new_process(__spec__.name, "--measure", name, method) for method in methods]
        )
        for method, (seconds, megabytes, *scores) in zip(methods, rows, strict=True):
            ratio = (
                f" ({rows[1, 0] / seconds:.1f} times as fast)" if method == "ours" and len(rows) > 1 else ""
            )
            figures = " | ".join(f"{score:.4g}" for score in scores)
            print(f"| {name} | {method} | {seconds:.1f}{ratio} | {megabytes:.0f} | {figures} |", flush=True)
        if len(methods) > 1 and name != "ocean" and shutil.which("Rscript"):
            print(gstat_row(name), flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(*sys.argv[2:])
    else:
        named = [name for name in sys.argv[1:] if name != "--alone"]
        main(named or NAMES, ["ours"] if "--alone" in sys.argv else ["ours", "gpboost"])
