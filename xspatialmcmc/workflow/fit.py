"""Fit the model to a Dataset."""

import secrets
import sys
from collections.abc import Sequence
from typing import Any

import xarray as xr

from ..checks import one_of, valid_seed, whole
from ..geo.points import with_coordinates
from ..options import Matern, Prior, RandomKnots, Taper, Vecchia
from ..transforms import BoxCox, Log
from .chains import run_chains
from .model import resolve_model
from .report import describe_settings, warn_of_trouble
from .rows import choose_columns, read_rows
from .samplers import SAMPLERS, before_sampling, make_job
from .settings import NOISE_MODES
from .settle import settle
from .tree import build_tree, run_attributes


def fit(
    ds: xr.Dataset,
    target: str,
    *,
    coords: Sequence[str] | None = None,
    covariates: Sequence[str] = (),
    trend: str = "constant",
    transform: str | Log | BoxCox | None = None,
    noise_variance: str | float | Prior = "sample",
    covariance: Matern = Matern(),  # noqa: B008 (frozen)
    knots: str | RandomKnots | int | Any = "auto",
    remainder: str | Taper | Vecchia = "auto",
    sampler: str = "auto",
    chains: int = 2,
    draws: int | None = None,
    tune: int | None = None,
    thin: int = 1,
    seed: int | None = None,
    progress: bool = True,
) -> xr.DataTree:
    """Sample the posterior of a nonstationary Gaussian process (Katzfuss, 2013).

    With a target alone, every other setting comes from the data, is printed, and is recorded in the result.

    Parameters
    ----------
    target : str
        The variable to model. Rows in which it, a coordinate or a covariate is NaN are left out, with a
        warning.
    coords : sequence of str, optional
        One to three coordinates. The default is `x`, and `y` if there is one.
    covariates : sequence of str
        Numeric variables for the trend. The places to predict at must carry them too.
    trend : {"constant", "linear"}
        "linear" adds a term for each coordinate.
    transform : "log", Log or BoxCox, optional
        Applied to the target, and undone on every predicted draw.
    noise_variance : "sample", "variogram", float, Prior or str
        The variance of the measurement error, after any transform: sampled, read off the variogram at the
        origin, known, sampled from this prior, or the name of a variable with each point's own.
    covariance : Matern
        The parent covariance and its priors.
    knots : "auto", "random", RandomKnots, int or array_like
        Random knots; or a count of evenly spread fixed knots, 0 for none; or their locations as
        (knot, axis) in the data's CRS. "auto" is random with a taper, and none with Vecchia.
    remainder : "auto", "taper", "vecchia", Taper or Vecchia
        How the dependence that the knots miss is kept sparse. "auto" is the paper's taper up to 5,000
        distinct sites, and Vecchia's approximation above that.
    sampler : {"auto", "hmc", "metropolis"}
        "metropolis" is the paper's. "hmc" follows the gradient, and samples the same posterior much faster.
    chains : int
        They run in parallel processes, or on the Dask client if there is one.
    draws, tune, thin : int, optional
        Each chain runs `tune` warm-up iterations, then keeps every `thin`-th until it has `draws`.
    seed : int, optional
        The same seed gives the same draws, wherever the chains run. One is chosen and recorded if not given.
    progress : bool
        Print the settings and show a progress bar, on standard error.

    Returns
    -------
    xarray.DataTree
        ArviZ's groups `posterior`, `sample_stats`, `observed_data` and `constant_data`, and `knots`.

    Raises
    ------
    InputError
        Before sampling starts, if the data or a setting cannot be used.
    """
    one_of("sampler", sampler, ("auto", *SAMPLERS))
    chains, thin = whole("chains", chains, 1), whole("thin", thin, 1)
    draws = None if draws is None else whole("draws", draws, 1)
    tune = None if tune is None else whole("tune", tune, 0)
    seed = secrets.randbits(31) if seed is None else valid_seed(seed)
    per_point = (
        noise_variance if isinstance(noise_variance, str) and noise_variance not in NOISE_MODES else None
    )
    ds = with_coordinates(ds)
    rows = read_rows(ds, choose_columns(ds, target, coords, covariates, per_point))
    candidates, knot_prior = resolve_model(
        rows,
        trend=trend,
        transform=transform,
        noise_variance=noise_variance,
        covariance=covariance,
        knots=knots,
        remainder=remainder,
    )
    sampler = "hmc" if sampler == "auto" else sampler
    if progress and candidates[0].neighbors:
        print(f"Choosing the covariance model for {len(rows.index):,} rows", file=sys.stderr)
    with before_sampling():
        model, posterior, first_theta = settle(candidates, covariance, knot_prior)
        job = make_job(posterior, first_theta, sampler, tune, draws, thin)
        seconds_per_iteration = job.sampler.rehearse()
    attrs = run_attributes(model, job, sampler, chains, seed)
    if progress:
        print(describe_settings(model, attrs, seconds_per_iteration * job.iterations), file=sys.stderr)
    tree = build_tree(model, job, run_chains(job, chains, seed, seconds_per_iteration, progress), attrs)
    warn_of_trouble(tree)
    return tree
