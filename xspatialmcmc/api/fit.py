"""Fit the model to a Dataset."""

import os
import secrets
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import xarray as xr

from ..analysis.report import describe_settings, warn_of_trouble
from ..checks import one_of, valid_seed, whole
from ..inference.chain import Chain, Job, new_chain
from ..inference.model_choice import settle
from ..inference.posterior import Posterior
from ..inference.samplers import SAMPLERS, before_sampling, make_job
from ..model.model import resolve_model
from ..options import Matern, Prior, RandomKnots, Taper, Vecchia
from ..results.checkpoint import Checkpoint, Saved, describe_run
from ..results.fit_format import model_from_json, model_json
from ..results.write_fit import build_tree, run_attributes
from ..transforms import BoxCox, Log
from .chains import run_chains
from .rows import gather_rows


def random_seed() -> int:
    return secrets.randbits(31)


def _sample(
    job: Job, saved: Saved, checkpoint: Checkpoint | None, seconds: float, progress: bool
) -> list[Chain]:
    """The chains, cut to equal lengths, which Ctrl-C may leave short."""

    def keep(now: bool = False) -> None:
        if checkpoint:
            checkpoint.write(saved, now=now)

    keep(now=True)
    try:
        run_chains(job, saved.chains, seconds, progress, keep)
    except BaseException as error:
        if not isinstance(error, OSError):
            keep(now=True)
        # numba reports Ctrl-C in compiled code as the cause of a SystemError.
        stopped = any(isinstance(own, KeyboardInterrupt) for own in (error, error.__cause__))
        if not stopped or not any(chain.records for chain in saved.chains):
            raise
    else:
        keep(now=True)
    begun = [chain for chain in saved.chains if chain.records]
    count = min(job.draws, *(len(chain.records) for chain in begun))
    return [Chain(chain.state, chain.records[:count]) for chain in begun]


def fit(
    ds: xr.Dataset,
    target: str,
    *,
    points: Any = None,
    coords: Sequence[str] | None = None,
    covariates: Sequence[str] = (),
    categorical: Sequence[str] = (),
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
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> xr.DataTree:
    """Sample the posterior of a nonstationary Gaussian process (Katzfuss, 2013).

    With a target alone, every other setting comes from the data, is printed, and is recorded in the result.

    Parameters
    ----------
    target : str
        The variable to model. Rows in which it, a coordinate or a covariate is NaN are left out, with a
        warning. On a raster, each cell with a value is a row.
    points : GeoDataFrame or Dataset, optional
        The observations, if the Dataset itself is a raster of covariates.
    coords : sequence of str, optional
        One to three coordinates. The default is `x`, and `y` if there is one.
    covariates : sequence of str
        Variables for the trend. The places to predict at must carry them too. Text names classes.
    categorical : sequence of str
        Covariates whose numbers name classes.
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
    checkpoint : path-like, optional
        A file in which the run keeps its state. If it exists, the run resumes, and ends with the draws of an
        unbroken one. Only `draws` may differ, which extends the run.
    progress : bool
        Print the settings and show a progress bar, on standard error.

    Returns
    -------
    xarray.DataTree
        ArviZ's groups `posterior`, `sample_stats`, `observed_data` and `constant_data`, and `knots`.
        After Ctrl-C it holds the draws so far, and has the attribute `interrupted`.

    Raises
    ------
    InputError
        Before sampling starts, if the data or a setting cannot be used.
    """
    one_of("sampler", sampler, ("auto", *SAMPLERS))
    chains, thin = whole("chains", chains, 1), whole("thin", thin, 1)
    draws = None if draws is None else whole("draws", draws, 1)
    tune = None if tune is None else whole("tune", tune, 0)
    seed = None if seed is None else valid_seed(seed)
    rows = gather_rows(ds, target, points, coords, covariates, categorical, noise_variance)
    settings: dict[str, Any] = {
        "trend": trend,
        "transform": transform,
        "noise_variance": noise_variance,
        "covariance": covariance,
        "knots": knots,
        "remainder": remainder,
    }
    candidates, knot_prior = resolve_model(rows, **settings)
    store = None
    if checkpoint is not None:
        settings |= {"sampler": sampler, "chains": chains, "tune": tune, "thin": thin}
        store = Checkpoint(checkpoint, describe_run(rows, settings))
    saved = store and store.read(seed)
    with before_sampling():
        if saved:
            model = model_from_json(candidates[0].data, saved.model)
            posterior = Posterior(model.likelihood(), model.noise, knot_prior)
            job = make_job(posterior, saved.first_theta, saved.sampler, saved.tune, draws, thin)
        else:
            if progress and candidates[0].neighbors:
                print(f"Choosing the covariance model for {len(rows.index):,} rows", file=sys.stderr)
            model, posterior, first_theta = settle(candidates, covariance, knot_prior)
            sampler, seed = "hmc" if sampler == "auto" else sampler, random_seed() if seed is None else seed
            job = make_job(posterior, first_theta, sampler, tune, draws, thin)
            started = [new_chain(seed, number) for number in range(chains)]
            saved = Saved(seed, model_json(model), sampler, job.sampler.tune, first_theta, started)
        seconds_per_iteration = job.sampler.rehearse()
    attrs = run_attributes(model, job, saved.sampler, chains, saved.seed)
    if progress:
        print(describe_settings(model, attrs, seconds_per_iteration * job.iterations), file=sys.stderr)
    finished = _sample(job, saved, store, seconds_per_iteration, progress)
    if (reached := (len(finished), len(finished[0].records))) != (chains, job.draws):
        attrs |= {"interrupted": 1, "chains": reached[0], "draws": reached[1]}
        warnings.warn(
            "Sampling was interrupted. The fit holds {} chains of {} draws.".format(*reached), stacklevel=3
        )
        return build_tree(model, job, finished, attrs)
    tree = build_tree(model, job, finished, attrs)
    warn_of_trouble(tree)
    return tree
