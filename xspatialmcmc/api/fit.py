"""Fit the model to a Dataset."""

import json
import os
import secrets
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any, Literal

import geopandas as gpd
import xarray as xr

from .._numerics.compiling import saying_when_compiling
from ..analysis.printout import describe_settings
from ..analysis.screening import screened
from ..analysis.verdict import verdict, warn_of_trouble
from ..checks import one_of, valid_seed
from ..errors import recorded_warnings
from ..families import FamilyOption
from ..inference.chain import new_chain
from ..inference.model_choice import Selection, select_model
from ..inference.samplers import Request, before_sampling
from ..inference.sampling import Sampling
from ..inference.transform_choice import check_scale_is_open
from ..model.families import family_for
from ..model.knots import knot_prior, remainder_for
from ..model.options import FitOptions
from ..options import Matern, Prior, RandomKnots, Taper, Vecchia
from ..results.checkpoint import Checkpoint, describe_run
from ..results.checkpoint_format import Saved
from ..results.data import Data
from ..results.effects_format import effect_arrays, with_stored_effects
from ..results.model_format import frame_from_json, model_from_json, model_json, transformation_from_json
from ..results.write_fit import build_tree, call_attributes, run_attributes
from ..transforms import BoxCox, Log, Logit
from .effects import EFFECTS, with_effects
from .rows import gather_rows
from .run import Run
from .workers import cores_to_use


def random_seed() -> int:
    return secrets.randbits(31)


def _as_numbers(options: FitOptions, data: Data) -> FitOptions:
    """With numbers in place of a variable's name and of geometries, which the core does not know."""
    if noise := data.rows.columns.noise:
        options = replace(options, noise_variance=float(data.rows.values[noise].mean()))
    if isinstance(given := options.knots, gpd.GeoSeries | gpd.GeoDataFrame):
        moved = given.to_crs(data.frame.crs) if given.crs and data.frame.crs else given
        options = replace(
            options, knots=moved.get_coordinates(include_z=len(data.rows.columns.axes) > 2).to_numpy()
        )
    return options


def _select(data: Data, options: FitOptions, saved: Saved, run: Run) -> tuple[Data, Sampling, Saved]:
    """Choose the model, or take the one that a checkpoint has, with the frame in which that was chosen."""
    if saved.model:
        stored = json.loads(saved.model)
        frame = replace(data.frame, timeline=frame_from_json(stored).timeline)
        data = replace(data, frame=frame, transform=transformation_from_json(stored))
        if data.rows.columns.allows_gaps:
            data = with_stored_effects(data, stored["effects"], saved.effects)
        selection = Selection(model_from_json(data, stored), saved.starts, saved.propagated, saved.held_out)
        knots = knot_prior(options, data.model_rows, selection.model.remainder)
        return data, Sampling.of(data.model_rows, selection, knots), saved

    remainder = remainder_for(options, data.model_rows)
    if data.rows.columns.allows_gaps:
        run.say(f"Learning the effects of {len(data.rows.columns.covariates):,} covariates")
        data = with_effects(data, options)
    knots = knot_prior(options, data.model_rows, remainder)
    with run.rounds(saved) as rounds:
        selection = select_model(data.model_rows, options, remainder, rounds)
    saved = Saved(
        saved.seed,
        model=model_json(data, selection.model),
        starts=selection.starts,
        chains=[new_chain(saved.seed, number, data.digest) for number in range(options.chains)],
        propagated=selection.propagated,
        held_out=selection.held_out,
        effects=effect_arrays(data),
    )
    return data, Sampling.of(data.model_rows, selection, knots), saved


def fit(
    ds: xr.Dataset,
    target: str,
    *,
    points: Any = None,
    coords: Sequence[str] | None = None,
    time: str | None = None,
    period: str | float | timedelta | None = None,
    group: str | None = None,
    covariates: Sequence[str] = (),
    categorical: Sequence[str] = (),
    effects: str = "linear",
    trend: str = "constant",
    family: str | FamilyOption = "gaussian",
    censored: str | Literal[False] | None = None,
    outliers: str = "warn",
    transform: str | Log | BoxCox | Logit | None = None,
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
        The variable to model. Rows in which it, a coordinate or a linear covariate is NaN are left out, with a
        warning. On a raster, each cell with a value is a row.
    points : GeoDataFrame or Dataset, optional
        The observations, if the Dataset itself is a raster of covariates.
    coords : sequence of str, optional
        One to three coordinates. The default is `x`, and `y` if there is one.
    time : str, optional
        A variable or dimension of dates or numbers, for a map at every date. Ranges in time are in days, or in the
        numbers' own unit.
    period : "year", "month", "week", "day", float or timedelta, optional
        With `time`, the length of a cycle, for seasonal terms in the trend.
    group : str, optional
        A variable that names each row's hole, profile, track or station. The checks, and with them the choice of model,
        leave out whole groups. Without it, rows that share x and y are a group.
    covariates : sequence of str
        Variables for the trend. The locations to predict at must carry them too. Text names classes.
    categorical : sequence of str
        Covariates whose numbers name classes.
    effects : {"linear", "smooth", "forest", "auto"}
        How the covariates act: by a slope or a level each; by a penalised curve or shrunken levels each, so that
        useless ones cost nothing; through trees, which find interactions too; or in whichever of these forms, or none,
        predicts held-out rows best. All but "linear" take gaps, any number of covariates, and unseen classes.
    trend : {"constant", "linear"}
        "linear" adds a term for each coordinate.
    family : str, StudentT, Poisson, NegativeBinomial, Binomial or Tweedie
        How a value is distributed, given the field: "gaussian"; "student", for gross outliers; "poisson" or
        "negative_binomial", for counts; "binomial", for presence or cases; "tweedie", for amounts with zeros.
    censored : str, optional
        A variable that is True or -1 where the true value is below the target's, +1 where it is above, and False or 0
        elsewhere. The default is `<target>_censored`, which `read_points` makes from cells like "<0.5". False is none.
    outliers : {"warn", "drop", "keep"}
        What to do with values that lie wildly far from those around them: name them and keep them, name them and
        leave them out, or keep them without a word.
    transform : "auto", "log", "sqrt", "logit", Log, BoxCox or Logit, optional
        Applied to the target, and undone on every predicted draw. With "auto" the data choose among none, the powers
        down to the log, and the logit, and the map keeps to their natural bounds. The choice is printed and stored.
    noise_variance : "sample", "variogram", float, Prior or str
        The variance of the measurement error, after any transform: sampled, read off the variogram at the
        origin, known, sampled from this prior, or the name of a variable with each point's own.
    covariance : Matern
        The parent covariance and its priors. From 500 sites on, a Vecchia fit mixes the candidates that this allows,
        by how well they predict across gaps.
    knots : "auto", "random", RandomKnots, int or array_like
        Random knots; or a count of evenly spread fixed knots, 0 for none; or their locations as
        (knot, axis) in the data's CRS. "auto" is random with a taper, and none with Vecchia.
    remainder : "auto", "taper", "vecchia", Taper or Vecchia
        How the dependence that the knots miss is kept sparse. "auto" is Vecchia's approximation, unless random
        knots are named. "taper" is the paper's model.
    sampler : {"auto", "importance", "laplace", "hmc", "metropolis"}
        "importance" weighs draws by the exact likelihood of fewer than 500 sites. "laplace" gives independent draws
        from an approximation about the mode. "hmc" and "metropolis", the paper's, are Markov chains. "auto" is
        "importance" below 500 sites and "laplace" from there on. It is "hmc" with `tune`, `thin`, random knots or a
        taper, and where importance sampling does not apply or fails its check.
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
    request = Request.checked(sampler, chains, tune, draws, thin)
    seed = None if seed is None else valid_seed(seed)
    options = FitOptions(
        trend=trend,
        period=None if period is None else str(period),
        family=None if family == "gaussian" else family,
        transform=transform,
        noise_variance=noise_variance,
        covariance=covariance,
        knots=knots,
        remainder=remainder,
        sampler=sampler,
        chains=request.chains,
        tune=tune,
        thin=thin,
        effects=None if one_of("effects", effects, EFFECTS) == "linear" else effects,
    )
    check_scale_is_open(options)

    with recorded_warnings() as warned, saying_when_compiling(progress), before_sampling(cores_to_use()):
        # Prepare the user's variables, with a word on whatever would spoil the map.
        rows = gather_rows(
            ds,
            target,
            points,
            coords,
            covariates,
            categorical,
            noise_variance,
            family,
            censored,
            time,
            group,
            effects,
        )
        data = Data.of(rows, transform, trend, family_for(family)[0], period)
        data = screened(data, outliers, ds if points is None else points)
        run = Run(
            None if checkpoint is None else Checkpoint(checkpoint, describe_run(data.rows, options)), progress
        )
        saved = run.resumed(seed) or Saved(random_seed() if seed is None else seed)

        # Select the model, and the sampler for it. A checkpoint keeps both, whatever a later release would choose.
        data, sampling, saved = _select(data, _as_numbers(options, data), saved, run)
        asked = request
        if saved.sampler:
            request = request._replace(
                sampler=saved.sampler, tune=saved.tune, draws=request.draws or saved.draws
            )
        request, inference, remarks = sampling.checked_inference(request)
        most_draws = asked._replace(sampler=request.sampler).most_draws(sampling.posteriors[0])
        seconds = inference.seconds_per_iteration()

    settings = {
        "sampler": request.sampler,
        "chains": request.chains,
        **inference.attributes,
        **remarks,
        "seed": saved.seed,
    }
    if saved.propagated:
        settings["propagation_misfit"] = saved.propagated.misfit
    attrs = run_attributes(data, sampling, settings) | call_attributes(outliers, warned)
    if progress:
        run.say(describe_settings(data, sampling.model, attrs, seconds * inference.iterations))

    # Sample, and label the draws. Short default chains are doubled for as long as they have not converged.
    while True:
        saved = replace(saved, sampler=request.sampler, tune=attrs["tune"], draws=attrs["draws"])
        saved, finished = run.sample(saved, inference, seconds)
        tree = build_tree(data, sampling, finished, attrs)
        if attrs["draws"] >= most_draws or "interrupted" in tree.attrs or verdict(tree)[0]:
            break
        attrs["draws"] *= 2
        inference = sampling.inference(request._replace(draws=attrs["draws"]))
    warn_of_trouble(tree, resumable=checkpoint is not None)
    return tree
