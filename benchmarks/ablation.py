"""What each tuned rule of `xspatialmcmc/defaults.py` is worth: the change of the scores when it is taken out.

    python -m benchmarks.ablation [RULE...]

A rule is judged on the cases on which it can act. The surveys need the folder that XSPATIALMCMC_DATA names.
"""

import math
import sys
import warnings
from functools import cache, partial
from unittest import mock

import numpy as np
import pandas as pd
from scipy.special import expit

from xspatialmcmc.defaults import DEFAULTS

from . import common, datasets, league, simulated, surveys
from .scoring import gaussian_scores

# The cases, and the values that switch the rule off.
RULES = {
    "second_scale": ("large", {"min_gain_of_second_scale": -math.inf}),
    "compact": ("large", {"least_sites_for_compact_basis": math.inf}),
    "most_tau": ("large", {"most_tau": math.inf}),
    "bounds": ("large", {"most_sd": 1e6, "span_in_noise_sds": 1e-6, "most_range": 1e6}),
    "varying_noise": ("large", {"most_tau_of_noise": 1e-3}),
    "widen": ("large", {"errors_to_widen": math.inf}),
    "typical_draws": ("large", {"subsets_of_draws": 1}),
    "crowds": ("crowds", {"least_rows_in_crowd": math.inf}),
    "link_range": ("counts", {"least_spacings_under_link": 0.0}),
    "link_tau": ("counts", {"mean_tau_under_link": math.inf}),
    "every_term": ("stations", {"min_gain_of_term": -math.inf}),
    "few_sites_tau": ("small", {"few_sites_tau": 0.0}),
    "few_sites": ("small", {"few_sites_shrinkage": 1.0}),
}


def _of_field(train, test, truth, **options):
    with warnings.catch_warnings(action="ignore"):
        fit = train.nsgp.fit("value", seed=1, progress=False, **options)
        mapped = fit.nsgp.map(test, component="link", quantiles=()).compute()
    return gaussian_scores(mapped["mean"].values, mapped["sd"].values, truth)


def _counts(seed):
    """Rare presence, or a count in every third row."""
    rng = np.random.default_rng(seed)
    sites = rng.random((1100, 2))
    field = simulated.matern_field(sites, 1.0, rng.uniform(0.1, 0.3), rng) - (3.0 if seed % 2 else 1.5)
    values = rng.binomial(1, expit(field)) if seed % 2 else rng.poisson(np.exp(field))
    train = common.as_dataset(sites[:700], value=values[:700])
    family = "binomial" if seed % 2 else "poisson"
    return _of_field(train, common.as_dataset(sites[700:]), field[700:], family=family)


def _stations(seed):
    """Thirty stations and ten new ones, for 40 days. Half the cases have lasting levels, and half a series."""
    rng = np.random.default_rng(seed)
    places = rng.random((40, 2)).repeat(40, axis=0)
    days = np.tile(np.arange(40.0), 40)
    field = simulated.matern_field(np.c_[places, days / rng.choice([3, 30, 100])], 1.0, 0.4, rng)
    if seed % 2:
        field += simulated.matern_field(places, 0.5, 0.2, rng)
    if seed % 4 > 1:
        field += simulated.matern_field(days[:, None], 0.5, 3.0, rng)
    ds = common.as_dataset(places, value=field + rng.normal(0, 0.2, 1600), day=days)
    is_test = (np.arange(1600) >= 1200) | (rng.random(1600) < 0.25)
    return _of_field(ds.isel(point=~is_test), ds.isel(point=is_test), field[is_test], time="day")


def _crowds(seed):
    """An instrument left running in one spot, whose readings agree far better than those of two visits."""
    rng = np.random.default_rng(seed)
    sites = rng.random((1100, 2))
    field = simulated.matern_field(sites, 1.0, 0.3, rng)
    values = field[:700] + rng.normal(0, 0.3, 700)
    spot = sites[0] + rng.normal(0, 0.001 * (seed % 2), (500, 2))
    train = common.as_dataset(
        np.vstack([sites[:700], spot]), value=np.r_[values, rng.normal(values[0], 0.01, 500)]
    )
    return _of_field(train, common.as_dataset(sites[700:]), field[700:])


@cache
def cases(name):
    if name in ("small", "large"):
        return [partial(league.scores, league.ours, survey) for survey in getattr(surveys, name)()]
    case, count = {"counts": (_counts, 12), "stations": (_stations, 8), "crowds": (_crowds, 4)}[name]
    return [partial(case, seed) for seed in range(count)]


def scores(name):
    started = common.processor_seconds()
    return pd.DataFrame([case() for case in cases(name)]), common.processor_seconds() - started


def main(rules):
    common.print_machine()
    baseline = cache(scores)
    print(
        "| Rule | Cases | CRPS without it | Worst | Best | Coverage with, without | Time |\n"
        + "| --- " * 7
        + "|"
    )
    for rule in rules:
        name, changes = RULES[rule]
        if name in ("small", "large") and not datasets.is_available():
            continue
        cases(name)[0]()  # compiles
        before, seconds_before = baseline(name)
        with mock.patch.dict(vars(DEFAULTS), changes):
            after, seconds_after = scores(name)
        logs = np.log(after["crps"] / before["crps"])
        crps = " | ".join(f"{math.expm1(value):+.2%}" for value in (logs.mean(), logs.max(), logs.min()))
        coverage = f"{before['coverage'].mean():.3f}, {after['coverage'].mean():.3f}"
        print(f"| {rule} | {name} | {crps} | {coverage} | {seconds_after / seconds_before:.2f} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or RULES)
