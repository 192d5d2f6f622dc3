"""The studies' datasets and models, and one fit of a model to a dataset."""

import time

import numpy as np
import xarray as xr
from scipy.special import gamma, kv, ndtr

import xspatialmcmc as xsm

SITES = np.arange(1.0, 513.0)
GAP_STARTS, GAP_LENGTH = (70, 198, 326, 454), 25
GROUPS = ("ALL", "OBS", "MAR", "MBD")
# The noise variance, and the prior medians of σ and γ.
SETTINGS = {1: (0.004, np.sqrt(0.08), 3000.0), 2: (0.45, 3.0, 600.0), 3: (0.45, 3.0, 600.0)}


def matern(sd, scale, smoothness):
    """The true covariance of Studies 2 and 3, from SciPy's Bessel function, as its smoothness reaches 3."""
    shape = scale / (4 * smoothness)
    mean_shape = np.add.outer(shape, shape) / 2
    mean_nu = np.add.outer(smoothness, smoothness) / 2
    q = np.abs(np.subtract.outer(SITES, SITES)) / np.sqrt(mean_shape)
    np.fill_diagonal(q, 1.0)
    amplitude = sd * shape**0.25 / np.sqrt(gamma(smoothness) * 2 ** (smoothness - 1))
    covariance = np.outer(amplitude, amplitude) / np.sqrt(mean_shape) * q**mean_nu * kv(mean_nu, q)
    np.fill_diagonal(covariance, sd**2)
    return covariance


def true_process(study, rng):
    s = SITES
    if study == 1:
        return 1 + np.sin(2 * np.pi * ((s - 306) / 512) ** 2) * np.sin(20 * np.pi * ((s - 50) / 512) ** 2)
    if study == 2:
        wave = np.sin(2 * np.pi * s / 256)
        sd = 3 * np.exp(np.sin(2 * np.pi * (1 - np.abs(s / 256 - 1))) / 2)
        covariance = matern(sd, 600 * np.exp(-2 * wave) * s / 256, 3 * ndtr(-wave))
    else:
        covariance = matern(np.full(512, 3.0), np.full(512, 600.0), np.ones(512))
    return 1 + np.linalg.cholesky(covariance + 1e-9 * np.eye(512)) @ rng.standard_normal(512)


def dataset(study, number):
    """All 512 sites, with the true process, the measurement where there is one, and each site's group."""
    rng = np.random.default_rng([study, number])
    truth = true_process(study, rng)
    group = np.full(512, "OBS")
    for start in GAP_STARTS:
        group[start - 1 : start - 1 + GAP_LENGTH] = "MBD"
    group[rng.choice(np.flatnonzero(group == "OBS"), 137, replace=False)] = "MAR"
    measured = np.where(group == "OBS", truth + rng.normal(0, np.sqrt(SETTINGS[study][0]), 512), np.nan)
    variables = {"truth": truth, "measured": measured, "group": group}
    return xr.Dataset(
        {name: ("point", values) for name, values in variables.items()}, {"x": ("point", SITES)}
    )


def fit_model(study, data, model, parent, iterations, seed, **overrides):
    noise_variance, sd, scale = SETTINGS[study]
    observed = data.dropna("point")
    knots = {
        "random": xsm.RandomKnots(bounds=(-9, 522)),
        "8": np.linspace(-10, 522, 8),
        "14": np.linspace(-4, 516, 14),
        "full": observed["x"].values,
    }
    covariance = xsm.Matern(
        sd=xsm.Prior(sd),
        range=xsm.Prior(np.sqrt(scale)),
        basis=xsm.Basis([64, 192, 320, 448], width=74),
        stationary=parent == "SPC",
    )
    settings = {
        "noise_variance": noise_variance,
        "covariance": covariance,
        "knots": knots[model],
        "remainder": xsm.Taper(length=6.5),
        "sampler": "metropolis",
        "chains": 1,
        "tune": iterations // 2,
        "draws": iterations // 20,
        "thin": 10,
    }
    return observed.nsgp.fit("measured", seed=seed, progress=False, **(settings | overrides))


def run(study, number, model, parent, iterations, **overrides):
    """Fit one model to one dataset, and score it in each group of sites."""
    data, started = dataset(study, number), time.process_time()
    fit = fit_model(study, data, model, parent, iterations, seed=number, **overrides)
    result = {"seconds": time.process_time() - started, "knots": float(fit["posterior"]["n_knots"].mean())}
    draws = fit.nsgp.predict(data).compute(scheduler="synchronous")
    for group in GROUPS:
        chosen = (data["group"].values == group) | (group == "ALL")
        scores = draws.isel(point=chosen).nsgp.score(data["truth"].values[chosen])
        result |= {
            f"MSPE {group}": float(scores["rmse"]) ** 2,
            f"IS {group}": float(scores["interval_score"]),
        }
    return result
