"""Fit the model to a Dataset."""

import json
import os
import secrets
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import geopandas as gpd
import xarray as xr

from ..analysis.report import describe_settings, warn_of_trouble
from ..checks import one_of, valid_seed, whole
from ..geo.frame import Frame
from ..inference.chain import Chain, Inference, new_chain
from ..inference.model_choice import choose_model
from ..inference.posterior import Posterior
from ..inference.samplers import SAMPLERS, Request, before_sampling
from ..model.defaults import candidate_models
from ..model.families.gaussian import Gaussian
from ..options import Matern, Prior, RandomKnots, Taper, Vecchia
from ..results.checkpoint import Checkpoint, Saved, describe_run
from ..results.data import Data
from ..results.fit_format import model_from_json, model_json
from ..results.write_fit import build_tree, run_attributes
from ..transforms import BoxCox, Log, as_boxcox
from .chains import run_chains
from .rows import gather_rows
from .workers import cores_to_use


def random_seed() -> int:
    return secrets.randbits(31)


def _as_coordinates(knots: Any, data: Data) -> Any:
    if not isinstance(knots, gpd.GeoSeries | gpd.GeoDataFrame):
        return knots
    moved = knots.to_crs(data.frame.crs) if knots.crs and data.frame.crs else knots
    return moved.get_coordinates(include_z=len(data.rows.columns.axes) > 2)


def _sample(
    inference: Inference, saved: Saved, checkpoint: Checkpoint | None, seconds: float, progress: bool
) -> list[Chain]:
    """The chains, cut to equal lengths, which Ctrl-C may leave short."""

    def keep(now: bool = False) -> None:
        if checkpoint:
            checkpoint.write(saved, now=now)

    keep(now=True)
    try:
        run_chains(inference, saved.chains, seconds, progress, keep)
    except BaseException as error:
        if not isinstance(error, OSError):
            keep(now=True)
        # numba reports Ctrl-C in compiled code as the cause of a SystemError.
        stopped = any(isinstance(cause, KeyboardInterrupt) for cause in (error, error.__cause__))
        if not stopped or not any(chain.kept for chain in saved.chains):
            raise
    else:
        keep(now=True)
    begun = [chain for chain in saved.chains if chain.kept]
    count = min(inference.attributes["draws"], *(len(chain.kept) for chain in begun))
    return [Chain(chain.progress, chain.kept[:count]) for chain in begun]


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
        Variables for the trend. The locations to predict at must carry them too. Text names classes.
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

    Examples
    --------
    The other examples go on from this one.

    >>> import numpy as np, xarray as xr, xspatialmcmc as xsm
    >>> x, y, noise = np.random.default_rng(0).uniform(0, 1000, (3, 60))
    >>> zinc = 400 + 200 * np.sin(x / 200) * np.cos(y / 300) + noise / 20
    >>> ds = xr.Dataset({"zinc": ("point", zinc)}, {"x": ("point", x), "y": ("point", y)}).rio.write_crs(32633)
    >>> fit = ds.nsgp.fit("zinc", transform="log", draws=20, seed=1, progress=False)
    >>> grid = xsm.make_grid(ds, 100)
    >>> draws = fit.nsgp.predict(grid).compute()
    >>> draws.shape
    (2, 20, 10, 10)
    """
    settings: dict[str, Any] = {"trend": trend, "transform": transform, "noise_variance": noise_variance}
    settings |= {"covariance": covariance, "knots": knots, "remainder": remainder, "sampler": sampler}
    settings |= {"chains": whole("chains", chains, 1), "tune": tune, "thin": thin}
    request = Request.checked(one_of("sampler", sampler, ("auto", *SAMPLERS)), tune, draws, thin)
    seed = None if seed is None else valid_seed(seed)

    # From the user's variables to observations, and to the models that the settings allow.
    rows = gather_rows(ds, target, points, coords, covariates, categorical, noise_variance)
    frame = Frame.for_points(rows.stacked(rows.columns.axes), rows.crs)
    data = Data(rows, frame, as_boxcox(transform), one_of("trend", trend, ("constant", "linear")) == "linear")
    observations = data.observations
    noise = rows.values[rows.columns.noise].mean() if rows.columns.noise else noise_variance
    family, knots = Gaussian.for_data(noise, observations), _as_coordinates(knots, data)
    candidates, knots = candidate_models(observations, frame, family, covariance, knots, remainder)

    # One posterior and a way to sample it, chosen now or by the run that is resumed.
    store = None if checkpoint is None else Checkpoint(checkpoint, describe_run(rows, settings))
    with before_sampling(cores_to_use()):
        if saved := store and store.read(seed):
            model, first_theta = model_from_json(data, json.loads(saved.model)), saved.first_theta
            posterior = Posterior(model.approximation(observations), model.family, knots)
            request = request._replace(sampler=saved.sampler, tune=saved.tune)
        else:
            if progress and len(candidates) > 1:
                print(f"Choosing the covariance model for {len(rows.index):,} rows", file=sys.stderr)
            model, posterior, first_theta = choose_model(candidates, observations, covariance, knots)
        inference = SAMPLERS[request.sampler](posterior, first_theta, request)
        seconds = inference.seconds_per_iteration()
    if not saved:
        seed, tune = random_seed() if seed is None else seed, inference.attributes["tune"]
        started = [new_chain(seed, number) for number in range(chains)]
        saved = Saved(seed, model_json(data, model), request.sampler, tune, first_theta, started)
    sampling = {
        "sampler": saved.sampler,
        "chains": len(saved.chains),
        **inference.attributes,
        "seed": saved.seed,
    }
    attrs = run_attributes(data, model, posterior, sampling)
    if progress:
        print(describe_settings(data, model, attrs, seconds * inference.iterations), file=sys.stderr)

    # Sample, and put the labels back.
    finished = _sample(inference, saved, store, seconds, progress)
    if (reached := (len(finished), len(finished[0].kept))) != (attrs["chains"], attrs["draws"]):
        attrs |= {"interrupted": 1, "chains": reached[0], "draws": reached[1]}
        warnings.warn(
            "Sampling was interrupted. The fit holds {} chains of {} draws.".format(*reached), stacklevel=3
        )
    tree = build_tree(data, model, finished, attrs)
    if "interrupted" not in attrs:
        warn_of_trouble(tree)
    return tree
