"""The league: CRPS, coverage and time on all the surveys, beside GPBoost and gstat.

    python -m benchmarks.league [small] [large] [--alone] [--auto] [--csv FILE]

It needs the folder that XSPATIALMCMC_DATA names. Every method has a constant mean, is told when to take logarithms,
and is scored on a new value in the data's own units. `--alone` leaves the peers out. gstat needs R.
`--auto` adds a row in which ours is told nothing, and chooses its own transform.
"""

import argparse
import shutil
import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy.special import ndtri

import xspatialmcmc as xsm

from . import common, datasets, peers, surveys

LEVELS = np.arange(1, 40) / 40


def ours(survey, **options):
    """Quantiles as (level, test row)."""
    options = {"transform": "log" if survey.is_logged else None, "seed": 1, "progress": False} | options
    fit = common.as_dataset(survey.sites, value=survey.values).nsgp.fit("value", **options)
    mapped = fit.nsgp.map(common.as_dataset(survey.test_sites), component="observation", quantiles=LEVELS)
    return mapped.drop_vars(["mean", "sd"]).to_dataarray().values


def _of_peer(peer, survey):
    values = np.log(survey.values) if survey.is_logged else survey.values
    mean, variance = peer(survey.sites, values, survey.test_sites)[:2]
    quantiles = mean + np.outer(ndtri(LEVELS), np.sqrt(variance.clip(0)))
    return np.exp(quantiles) if survey.is_logged else quantiles


METHODS = {
    "ours": ours,
    "auto": lambda survey: ours(survey, transform="auto"),
    "GPBoost": lambda survey: _of_peer(peers.gpboost, survey),
    "gstat": lambda survey: _of_peer(peers.gstat, survey),
}


def pinball_scores(quantiles, values):
    """CRPS is twice the mean pinball loss."""
    excess = values - quantiles
    loss = np.maximum(LEVELS[:, None] * excess, (LEVELS[:, None] - 1) * excess)
    return {"crps": 2 * loss.mean(), "coverage": np.mean((excess[0] >= 0) & (excess[-1] <= 0))}


def scores(method, survey):
    """A survey that a method refuses has no score."""
    started = time.perf_counter()
    try:
        with warnings.catch_warnings(action="ignore"):
            quantiles = method(survey)
    except (xsm.InputError, peers.PeerError) as error:
        print(f"{survey.name}: {error}", file=sys.stderr)
        return {"crps": np.nan, "coverage": np.nan, "seconds": np.nan}
    return pinball_scores(quantiles, survey.test_values) | {"seconds": time.perf_counter() - started}


def summary(rows):
    """Ratios of CRPS are to GPBoost's, and are averaged geometrically."""
    table = rows.pivot(index="survey", columns="method")
    columns = {"scored": table["crps"].count()}
    if "GPBoost" in table["crps"]:
        ratios = table["crps"].div(table["crps", "GPBoost"], axis=0)
        columns |= {"CRPS ratio": np.exp(np.log(ratios).mean()), "worst": ratios.max()}
    columns |= {"coverage": table["coverage"].mean(), "least": table["coverage"].min()}
    columns |= {"median seconds": table["seconds"].median(), "all seconds": table["seconds"].sum()}
    return pd.DataFrame(columns).round(3)


def main(kinds, methods, path):
    common.print_machine()
    for method in methods:  # compiles and loads everything
        scores(METHODS[method], next(surveys.large()))
    rows = []
    for kind in kinds:
        for survey in getattr(surveys, kind)():
            for method in methods:
                found = scores(METHODS[method], survey)
                rows.append({"kind": kind, "survey": survey.name, "method": method} | found)
                line = "CRPS {crps:<9.5g} coverage {coverage:.3f} {seconds:6.2f} s".format_map(found)
                print(f"{survey.name:<27} {method:<8} {line}", flush=True)
            if path:
                pd.DataFrame(rows).to_csv(path, index=False)
    for kind, of_kind in pd.DataFrame(rows).groupby("kind", sort=False):
        print(f"\nThe {kind} surveys\n{summary(of_kind).to_string()}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=["small", "large"])
    parser.add_argument("--alone", action="store_true")
    parser.add_argument("--auto", action="store_true")
    parser.add_argument("--csv")
    arguments = parser.parse_args()
    if not datasets.is_available():
        sys.exit("Skipped, as XSPATIALMCMC_DATA is not set.")
    available = ["ours", "GPBoost", "gstat"] if shutil.which("Rscript") else ["ours", "GPBoost"]
    methods = ["ours"] if arguments.alone else available
    main(arguments.kinds, [*methods, "auto"] if arguments.auto else methods, arguments.csv)
