"""One replicate: draw from the prior, simulate, fit, and rank. It works with any sampler and remainder."""

from contextlib import nullcontext
from unittest import mock

import numpy as np
import xarray as xr

import xspatialmcmc as xsm

from ..helpers import as_points, crude_surrogate, quick_fit
from ..oracle import marginal_log_likelihood
from .faults import planted

SITES, DRAWS = 20, 19
NOISE = xsm.Prior(0.15, 0.7)
# Long enough that the kept draws are nearly independent.
CHAINS = {"metropolis": {"tune": 1500, "thin": 200}, "hmc": {"tune": 30, "thin": 5}}
REMAINDERS = {
    "taper": lambda dimension: xsm.Taper(0.2 * dimension),
    "vecchia": lambda dimension: xsm.Vecchia(10),
}


def _settings(dimension, remainder):
    """In the plane, the range is left open, so that the exponential form of the anisotropy is covered too."""
    covariance = xsm.Matern(
        sd=xsm.Prior(1.0, tau=0.5),
        range=None if dimension == 2 else xsm.Prior(0.6, tau=0.5),
        basis=xsm.Basis([[0.3] * dimension], width=0.5),
    )
    knots = xsm.RandomKnots([0] * dimension + [1] * dimension)
    return {
        "covariance": covariance,
        "noise_variance": NOISE,
        "knots": knots,
        "remainder": REMAINDERS[remainder](dimension),
    }


def _fit(sites, values, **options):
    with mock.patch(
        "xspatialmcmc.model.data_summary.correlation_range", return_value=0.6
    ):  # keeps the prior fixed
        return quick_fit(as_points(sites, value=values), **options)


def _prior_draw(template, dimension, rng):
    """A fit that holds one draw from the prior, which is written out here apart from the package's own."""
    priors = {
        "log_sd": (0.0, 0.5, 0.5),
        "log_scale": (2 * np.log(0.6), 1.0, 0.25),
        **dict.fromkeys(("stretch", "shear_xy"), (0.0, 0.75, 0.25 / np.sqrt(2))),
        **dict.fromkeys(("log_scale_1", "log_scale_2", "log_scale_3"), (2 * np.log(0.6), 0.5, 0.5)),
        **dict.fromkeys(("probit_smoothness", "probit_angle", "probit_tilt"), (0.0, 1.0, 0.25)),
    }
    truth = template.copy(deep=True)
    posterior, count = truth["posterior"], rng.poisson(1)
    mean, sd, tau = np.transpose([priors[name] for name in posterior["field"].values])
    posterior["covariance_level"].values[:] = rng.normal(mean, sd)
    posterior["covariance_weight"].values[:] = rng.normal(0, tau)
    posterior["noise_variance"].values[:] = NOISE.median * rng.lognormal(0, NOISE.sd)
    posterior["beta"].values[:] = rng.normal(0, 100)
    posterior["n_knots"].values[:] = count
    location = np.vstack([rng.random((count, dimension)), np.full((1, dimension), np.nan)])
    knots = truth["knots"].to_dataset()
    truth["knots"] = xr.DataTree(
        knots.drop_vars("location").assign(location=(knots["location"].dims, location[None, None]))
    )
    return truth


def _parameters(fit):
    posterior = fit["posterior"].to_dataset().isel(chain=0)
    named = {name: posterior[name].values.ravel() for name in ("beta", "noise_variance", "n_knots")}
    for k, field in enumerate(posterior["field"].values):
        named[field] = posterior["covariance_level"].values[:, k]
        named[f"{field} weight"] = posterior["covariance_weight"].values[:, 0, k]
    return named


def _predictions(process, observation):
    """From values at an observed site and two new ones close together."""
    return {
        "at a site": process[..., 0],
        "at a new place": process[..., 1],
        "difference of places": process[..., 1] - process[..., 2],
        "new observation": observation[..., 1],
    }


def ranks(sampler, remainder, dimension, fault, number):
    """The rank of each true value among the posterior draws, from 0 to DRAWS."""
    rng = np.random.default_rng([dimension, number])
    settings = _settings(dimension, remainder)
    sites = rng.random((SITES, dimension))
    new = rng.random(dimension) + np.c_[[0, 0.05]]
    truth = _prior_draw(
        _fit(sites, rng.standard_normal(SITES), sampler="metropolis", tune=0, draws=1, **settings),
        dimension,
        rng,
    )
    covariance = truth.nsgp.covariance(as_points(np.vstack([sites, new]))).values[0, 0]
    true = _parameters(truth)
    process = true["beta"] + rng.multivariate_normal(np.zeros(SITES + 2), covariance, method="eigh")
    noisy = process + np.sqrt(true["noise_variance"]) * rng.standard_normal(SITES + 2)
    data_covariance = covariance[:SITES, :SITES] + true["noise_variance"] * np.eye(SITES)
    true["log-likelihood"] = marginal_log_likelihood(data_covariance, np.ones((SITES, 1)), noisy[:SITES])
    true |= _predictions(process[[0, -2, -1]], noisy[[0, -2, -1]])

    with planted(fault), crude_surrogate() if number % 2 else nullcontext():
        fit = _fit(
            sites, noisy[:SITES], sampler=sampler, draws=DRAWS, seed=number, **CHAINS[sampler], **settings
        )
        places = as_points(np.vstack([sites[:1], new]))
        fields = (
            fit.nsgp.predict(places, component=name, method="tiles" if remainder == "vecchia" else "exact")
            .compute(scheduler="synchronous")
            .values[0]
            for name in ("process", "observation")
        )
        draws = _parameters(fit) | {
            "log-likelihood": fit["sample_stats"]["marginal_log_likelihood"].values[0]
        }
        draws |= _predictions(*fields)
    # Ties, as in the number of knots, are broken at random.
    return {
        name: int((values < true[name]).sum() + rng.integers((values == true[name]).sum() + 1))
        for name, values in draws.items()
    }
