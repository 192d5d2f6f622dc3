"""Counts, presence, zeros, non-detects and outliers on real data, with defaults.

    python -m benchmarks.families [hemlock] [yelloweye] [cod] [wells] [zinc] [barley] [growth] [--alone]

All but `growth` need the folder that XSPATIALMCMC_DATA names. `--alone` leaves GPBoost out.
"""

import sys
import time
import warnings

import numpy as np
from scipy.special import expit

import xspatialmcmc as xsm

from . import common, datasets
from .scoring import planar
from .simulated import matern_field

LEVELS = (np.arange(200) + 0.5) / 200
WITH_PEER = "--alone" not in sys.argv


def fitted(train, target, **options):
    return xsm.from_geodataframe(train).nsgp.fit(target, seed=1, progress=False, **options)


def scores(fit, test, truth):
    mapped = fit.nsgp.map(test, component="observation", quantiles=LEVELS).drop_vars(["mean", "sd"])
    found = mapped.to_dataarray("draw").nsgp.score(np.asarray(truth))
    return f"CRPS {float(found['crps']):.4g}, coverage {float(found['coverage']):.3f} ({fit.attrs['candidates']})"


def timed(label, function):
    started = time.perf_counter()
    result = function()
    print(f"{label}: {result}, {time.perf_counter() - started:.1f} s", flush=True)


def log_loss(chances, present):
    return f"log loss {-np.log(np.where(present, chances, 1 - chances)).mean():.4f}"


def hemlock():
    split = datasets.Split.of(datasets.read("hemlock", "x_km", "y_km"), "present")

    def ours():
        fit = fitted(split.train, "present", family="binomial")
        chances = fit.nsgp.map(split.test, quantiles=())["mean"].values
        return f"{log_loss(chances, split.test['present'])} ({fit.attrs['candidates']})"

    def gpboost():
        import gpboost

        sites, locations = planar(split.train, split.test)
        model = gpboost.GPModel(
            gp_coords=sites,
            cov_function="exponential",
            gp_approx="vecchia",
            num_neighbors=20,
            likelihood="bernoulli_probit",
        )
        model.fit(y=split.train["present"].values, X=np.ones((len(sites), 1)))
        result = model.predict(
            gp_coords_pred=locations, X_pred=np.ones((len(locations), 1)), predict_response=True
        )
        return log_loss(result["mu"], split.test["present"])

    timed("hemlock", ours)
    if WITH_PEER:
        timed("hemlock, GPBoost", gpboost)


def catches(name, target, family):
    table = datasets.read(name, "x_km", "y_km")
    split = datasets.Split.of(
        table.assign(log_depth=np.log(table["depth"]), square=np.log(table["depth"]) ** 2), target
    )
    options = {"family": family, "covariates": ["log_depth", "square"]}
    timed(name, lambda: scores(fitted(split.train, target, **options), split.test, split.test[target]))


def yelloweye():
    catches("yelloweye", "catch_count", xsm.NegativeBinomial("hook_count"))


def cod():
    catches("pcod", "density", "tweedie")


def wells():
    """A row tells whether it exceeds a level unless it is a non-detect with a higher limit."""
    table = datasets.read("usgs_pce", "lon", "lat", 4326)
    split, levels = datasets.Split.of(table.assign(below=table["censored"] != 0), "pce"), [0.1, 1, 5]
    train, test = split.train, split.test

    def brier(rows, **options):
        fit = fitted(rows, "pce", transform="log", **options)
        mapped, found = fit.nsgp.map(test, component="observation", quantiles=(), exceed=levels).compute(), []
        for level in levels:
            known, above = ~test["below"] | (test["pce"] <= level), ~test["below"] & (test["pce"] > level)
            found.append(
                f"{((mapped[f'p_above_{level}'].values - above)[known] ** 2).mean():.5f} above {level}"
            )
        return f"Brier score {', '.join(found)} ({fit.attrs['candidates']})"

    timed("wells, censored", lambda: brier(train, censored="below"))
    timed("wells, non-detects dropped", lambda: brier(train[~train["below"]]))
    timed("wells, limits halved", lambda: brier(train.assign(pce=train["pce"] / (1 + train["below"]))))


def zinc():
    split = datasets.meuse()
    train, limit = split.train, split.train["zinc"].median()
    censored = train.assign(zinc=train["zinc"].clip(lower=limit), zinc_censored=train["zinc"] < limit)
    for label, rows in (("zinc", train), ("zinc, half censored", censored)):
        timed(
            label,
            lambda rows=rows: scores(fitted(rows, "zinc", transform="log"), split.test, split.test["zinc"]),
        )


def barley():
    """The held-out rows are those of every fifth square of 20 m that the cleaning keeps."""
    table = datasets.read("barley_yield", crs=32720)
    held = (3 * (table["x"] // 20) + table["y"] // 20) % 5 == 0
    kept = fitted(table, "yield", outliers="drop", covariance=xsm.Matern(stationary=True))["observed_data"][
        "point"
    ]
    train, test = table[~held], table[held & table.index.isin(kept.values)]
    for label, options in {
        "cleaned": {"outliers": "drop"},
        "Student": {"family": "student"},
        "as it is": {},
    }.items():
        timed(
            f"barley, {label}",
            lambda options=options: scores(fitted(train, "yield", **options), test, test["yield"]),
        )


def presence(size):
    rng = np.random.default_rng(size)
    sites = rng.random((size, 2)) * np.sqrt(size)
    field = np.concatenate(
        [matern_field(part, 0.5, 15, np.random.default_rng(0), 400) for part in np.array_split(sites, 50)]
    )
    ds = common.as_dataset(sites, present=1.0 * (rng.random(size) < expit(1.5 * field - 2)))
    started = time.perf_counter()
    ds.nsgp.fit("present", family="binomial", seed=1, progress=False).nsgp.map(xsm.make_grid(ds, 2)).compute()
    print(time.perf_counter() - started, common.peak_megabytes())


def growth():
    small, large = (
        np.array(common.in_new_process(__spec__.name, "--presence", size)) for size in (10_000, 100_000)
    )
    print(
        f"10,000 presence rows: {small[0]:.0f} s, {small[1]:.0f} MB; 100,000: {(large / small).round(1)} times those"
    )


def main(names):
    common.print_machine()
    warnings.simplefilter("ignore")
    sites = np.random.default_rng(0).random((2500, 2))
    common.as_dataset(sites, value=1.0 * (sites[:, 0] > np.roll(sites[:, 1], 1))).nsgp.fit(
        "value", family="binomial", progress=False
    )  # compiles
    for name in names:
        if name == "growth" or datasets.is_available():
            globals()[name]()


if __name__ == "__main__":
    if sys.argv[1:2] == ["--presence"]:
        presence(int(sys.argv[2]))
    else:
        main(
            [name for name in sys.argv[1:] if name != "--alone"]
            or ["hemlock", "yelloweye", "cod", "wells", "zinc", "barley", "growth"]
        )
