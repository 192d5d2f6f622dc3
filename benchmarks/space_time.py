"""Space and time on real data, with defaults: daily weather at stations beside GPBoost, and CO₂ from a satellite.

    python -m benchmarks.space_time [tmax] [rain] [co2] [growth] [--alone]

It needs the folder that XSPATIALMCMC_DATA names. `--alone` leaves GPBoost out.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

from . import common, datasets
from .families import WITH_PEER, fitted, timed
from .scoring import gaussian_scores, planar


def weather(target, first="1993-05-01", last="1993-09-30"):
    table = datasets.read("noaa_daily", "lon", "lat", 4326)
    table = table[table["date"].between(first, last) & table[target].notna()]
    return table[table["split"] == "train"], table[table["split"] != "train"]


def predicted(fit, test):
    mapped = fit.nsgp.map(test, component="observation", quantiles=()).compute()
    return mapped["mean"].values, mapped["sd"].values


def by_split(mean, sd, test, target):
    parts = {name: (test["split"] == name).values for name in test["split"].unique()}
    found = {
        name: gaussian_scores(mean[rows], sd[rows], test[target].values[rows]) for name, rows in parts.items()
    }
    return "; ".join(
        f"{name} CRPS {part['crps']:.4f}, coverage {part['coverage']:.3f}" for name, part in found.items()
    )


def gpboost_moments(train, test, target):
    import gpboost

    days = [
        (pd.to_datetime(part["date"]) - pd.Timestamp("1993-01-01")).dt.days.values for part in (train, test)
    ]
    sites, locations = (np.column_stack(pair) for pair in zip(days, planar(train, test), strict=True))
    model = gpboost.GPModel(
        gp_coords=sites,
        cov_function="matern_space_time",
        cov_fct_shape=0.5,
        gp_approx="vecchia",
        num_neighbors=20,
    )
    model.fit(y=train[target].values, X=np.ones((len(sites), 1)))
    result = model.predict(gp_coords_pred=locations, X_pred=np.ones((len(test), 1)), predict_var=True)
    return result["mu"], np.sqrt(result["var"])


def tmax(target="tmax"):
    train, test = weather(target)

    def ours():
        fit = fitted(train, target, time="date")
        return f"{by_split(*predicted(fit, test), test, target)} ({fit.attrs['candidates']})"

    timed(target, ours)
    if WITH_PEER:
        timed(f"{target}, GPBoost", lambda: by_split(*gpboost_moments(train, test, target), test, target))


def tmin():
    tmax("tmin")


def rain():
    train, test = weather("precip")

    def reliability():
        fit = fitted(train, "precip", time="date", family="tweedie")
        chances = fit.nsgp.map(test, component="observation", quantiles=(), exceed=[0])["p_above_0"].values
        table = pd.DataFrame({"predicted": chances, "observed": test["precip"].values > 0})
        return table.groupby(pd.cut(chances, [0, 0.1, 0.2, 0.4, 0.6, 0.8, 1])).agg(["mean", "size"]).round(3)

    timed("rain", reliability)


def co2():
    table = datasets.read("airs_co2", "lon", "lat", 4326)
    split = datasets.Split.of(table.assign(error=table["co2_sd"] ** 2), "co2")
    train, test = split.train, split.test.sort_values("day", kind="stable")[::4]

    def scores(pairs, **options):
        parts = [
            predicted(fitted(rows, "co2", noise_variance="error", **options), held) for rows, held in pairs
        ]
        return by_split(*np.hstack(parts), test, "co2")

    timed("CO₂, with time", lambda: scores([(train, test)], time="day"))
    timed("CO₂, pooled", lambda: scores([(train, test)]))
    timed(
        "CO₂, each day",
        lambda: scores([(train[train["day"] == day], held) for day, held in test.groupby("day")]),
    )


def years(first):
    train, test = weather("tmax", first, "1993-12-31")
    started = time.perf_counter()
    fit = fitted(train, "tmax", time="date", period="year")
    print(by_split(*predicted(fit, test), test, "tmax"), file=sys.stderr)
    print(time.perf_counter() - started, common.peak_megabytes())


def growth():
    small, large = (
        np.array(common.in_new_process(__spec__.name, "--years", first))
        for first in ("1993-08-08", "1990-01-01")
    )
    print(
        f"146 dates: {small[0]:.0f} s, {small[1]:.0f} MB; 1,461 dates: {(large / small).round(1)} times those"
    )


if __name__ == "__main__":
    if not datasets.is_available():
        sys.exit("Skipped, as XSPATIALMCMC_DATA is not set.")
    with warnings.catch_warnings(action="ignore"):  # compiles
        predicted(
            fitted(weather("tmax", "1993-09-20")[0], "tmax", time="date"), weather("tmax", "1993-09-20")[1]
        )
    if sys.argv[1:2] == ["--years"]:
        years(sys.argv[2])
    else:
        common.print_machine()
        for name in [name for name in sys.argv[1:] if name != "--alone"] or [
            "tmax",
            "tmin",
            "rain",
            "co2",
            "growth",
        ]:
            globals()[name]()
