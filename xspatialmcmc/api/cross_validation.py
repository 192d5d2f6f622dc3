"""Cross-validation, with random folds or whole blocks held out."""

from collections.abc import Iterator
from concurrent.futures import Executor, as_completed
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from tqdm import tqdm

from ..analysis.scores import probability_below, score
from ..analysis.screening import screened
from ..checks import one_of, positive, valid_seed, whole
from ..errors import Argument, DataWarning, InputError, recorded_warnings, warn
from ..geo.frame import Frame
from ..model.families import Gaussian, family_for
from ..model.transformations import Identity
from ..prediction.mixtures import NormalMixture
from ..prediction.new_values import NewValues
from ..results.data import Data, Rows
from .fit import fit, random_seed
from .graphs.conditioning import mapper_of
from .maps import posterior_map
from .request import request
from .rows import gather_rows
from .workers import cluster, cores_to_use, dask_client, is_a_worker, processes

_LEVELS = (np.arange(1, 200) / 200).tolist()


def assign_folds(
    rows: Rows,
    folds: int,
    block: float | None,
    seed: int,
    leave_out: str = "sites",
    duration: float | None = None,
) -> np.ndarray:
    """Rows at one site, in one block or in one period stay together. The folds get about equally many rows."""
    given = rows.stacked(rows.columns.axes)
    frame = Frame.for_points(given, rows.crs)
    points = frame.to_model(given)
    if block is not None:
        points = points if frame.radius else points[:, :2]  # a borehole is held out whole
        points = np.floor((points - points.min(axis=0)) / block)
    if rows.columns.group:  # A whole group follows its first row.
        _, first, member = np.unique(rows.values[rows.columns.group], return_index=True, return_inverse=True)
        points = member[:, None] if block is None else points[first][member]
    if leave_out != "sites":
        if not rows.columns.time:
            raise InputError("To leave out periods, name the dates with ", Argument("time", ...), ".")
        times = rows.values[rows.columns.time]
        periods = np.floor((times - times.min()) / (duration or np.ptp(times) / (4 * folds - 0.5)) + 1e-6)
        points = np.column_stack([periods, points]) if leave_out == "both" else periods[:, None]
        if len(np.unique(points, axis=0)) < folds:
            raise InputError(
                f"There are fewer periods than the {folds} folds. Use fewer, or a shorter ",
                Argument("duration"),
                ".",
            )
    group = np.unique(points, axis=0, return_inverse=True)[1].ravel()
    sizes = np.bincount(group)
    if len(sizes) < folds:
        cure = "Use fewer folds" if block is None else f"Use a smaller block; it is in {frame.unit}"
        units = "blocks" if block else "groups" if rows.columns.group else "sites"
        raise InputError(f"There are only {len(sizes)} {units} for {folds} folds. {cure}.")
    fold, filled = np.empty(len(sizes), dtype=np.int64), [0] * folds
    for k in np.random.default_rng(seed).permutation(len(sizes)):
        fold[k] = emptiest = filled.index(min(filled))
        filled[emptiest] += sizes[k]
    return fold[group]


def _under_a_family(result: xr.DataTree, test: xr.Dataset, rows: Rows) -> tuple[float, np.ndarray]:
    """The mean negative log density of the rows, and their probability integral transform."""
    fitted, predictand, locations = request(result, test, "link", None)
    locator, levels = locations.locator, predictand.variables
    variables = (locations.variable(name, "covariate", bool(levels[name])).values for name in levels)
    targets = predictand.targets(fitted.data.effects, locator, np.arange(locator.shape[0]), None, *variables)
    block = targets.block
    field = predictand.posterior(mapper_of(fitted), targets, slice(None))
    assert isinstance(field, NormalMixture)
    responses = fitted.data.responses(rows).subset(block.index)
    new = NewValues(field, fitted.model.family, responses.weights, Identity())
    return float(-new.log_density(responses).mean()), block.spread(new.probability_below(responses))


def _predict(
    result: xr.DataTree, test: xr.Dataset, rows: Rows, is_gaussian: bool
) -> tuple[xr.Dataset, xr.Dataset]:
    """Evenly spaced quantiles of each row's distribution stand for it in the scores, with no Monte Carlo error."""
    mapped = posterior_map(result, test, quantiles=_LEVELS, component="observation")
    mapped, truth = mapped.compute(scheduler="synchronous").reset_coords(drop=True), test[rows.columns.target]
    quantiles, mean = mapped.drop_vars(["mean", "sd"]).to_dataarray("draw").drop_vars("draw"), mapped["mean"]
    if rows.columns.censored:  # a prediction beyond a row's limit is as right as can be known
        side, limit = test[rows.columns.censored].variable, truth.variable
        quantiles, mean = (part.where(~(side * (part - limit) > 0), limit) for part in (quantiles, mean))
    scores, errors = score(quantiles, truth), (mean - truth.variable).variable
    scores = scores.assign(
        mae=abs(errors).mean(), rmse=(errors**2).mean() ** 0.5, places=scores.attrs["places"]
    )
    if is_gaussian:
        pit = probability_below(quantiles, truth).values
    else:
        scores["log_score"], pit = _under_a_family(result, test, rows)
    return scores, mapped[["mean", "sd", "q2.5", "q97.5"]].assign(pit=("point", pit))


def _varies(values: np.ndarray) -> bool:
    return len(np.unique(values, equal_nan=True)) > 1


def _hold_out(
    rows: Rows, held: np.ndarray, options: dict[str, Any]
) -> tuple[xr.Dataset, xr.Dataset, list[str]]:
    """Scores, predictions, and the warnings, which a worker could not show."""
    columns, ds = rows.columns, rows.as_dataset().assign_coords(point=np.arange(len(held)))
    is_gaussian = family_for(options.get("family"))[0] is Gaussian and not columns.censored
    with recorded_warnings(silent=True) as warned:
        varying = [name for name in columns.covariates if _varies(rows.values[name][~held])]
        for name in set(columns.covariates) - set(varying):
            warn(f"{name!r} is constant in the other folds, and is left out.")
        if columns.group and not np.ptp(rows.values[columns.group][~held]):
            options = options | {"group": None}
        result = fit(
            ds.isel(point=~held),
            columns.target,
            coords=columns.axes,
            covariates=varying,
            censored=columns.censored or False,
            progress=False,
            **options,
        )
        if result.attrs.get("interrupted"):
            raise KeyboardInterrupt
        # Linear effects cannot predict a class that only this fold has.
        for name in () if columns.allows_gaps else columns.levels:
            ds[name] = ds[name].where(np.isin(rows.values[name], rows.values[name][~held]))
        scores, predictions = _predict(result, ds.isel(point=held), rows.subset(held), is_gaussian)
    # What is wrong with the data has been said of them all.
    return scores, predictions, [str(warning) for warning in warned if not isinstance(warning, DataWarning)]


def _executor(folds: int) -> AbstractContextManager[Executor] | None:
    if not is_a_worker() and (client := dask_client()) is not None:
        return cluster(client)
    return processes(min(folds, cores_to_use())) if cores_to_use() > 1 else None


def _run_folds(tasks: list[partial[Any]]) -> Iterator[tuple[int, Any]]:
    if (workers := _executor(len(tasks))) is None:
        yield from enumerate(task() for task in tasks)
        return
    with workers as executor:
        running = {executor.submit(task): k for k, task in enumerate(tasks)}
        for future in as_completed(running):
            yield running[future], future.result()


def cross_validate(
    ds: xr.Dataset,
    target: str,
    *,
    folds: int = 5,
    block: float | None = None,
    leave_out: str = "sites",
    duration: float | None = None,
    group: str | None = None,
    **fit_options: Any,
) -> xr.Dataset:
    """Fit to all but one fold of the rows and predict that fold, for each fold in parallel.

    Parameters
    ----------
    target : str
        The variable to model.
    folds : int
        How many parts the rows are shared among. Rows at one site stay together.
    block : float, optional
        Hold out whole squares of this side, in the CRS's unit or in metres for lon/lat. Choose it like the
        gaps that the map has to bridge. Without it, sites are held out at random.
    leave_out : {"sites", "periods", "both"}
        With `time`: whole stations, as for a map between them; whole periods at all stations, as for a lost scene; or
        a period at a station, as for a gap in its record.
    duration : float, optional
        That of a period, in days or in the times' own unit. By default each fold has about four.
    group : str, optional
        A variable that names each row's hole, profile, track or station. Whole groups are held out.
    **fit_options
        As for `fit`, but for `checkpoint`. The seed also draws the folds.

    Returns
    -------
    xarray.Dataset
        Along `fold`: the scores of `score`, and the `places` scored. Along `point`: the value `observed`,
        the fold that it was `held_out_in`, the prediction's `mean`, `sd`, `q2.5` and `q97.5`, and `pit`, its
        probability of lying below the value observed. Under another family or with censoring there is also the
        `log_score`, the mean negative log density after any transform, which for presence is the log loss. A prediction
        beyond a censored row's limit counts as the limit in the other scores.

    Examples
    --------
    >>> held_out = ds.nsgp.cross_validate("zinc", folds=2, tune=10, draws=10, seed=1, progress=False)
    >>> held_out["crps"].dims, held_out["mean"].dims
    (('fold',), ('point',))
    """
    folds = whole("folds", folds, 2)
    block = None if block is None else positive("block", block)
    one_of("leave_out", leave_out, ("sites", "periods", "both"))
    duration = None if duration is None else positive("duration", duration)
    if fit_options.pop("checkpoint", None) is not None:
        raise InputError("cross_validate takes no checkpoint, as it makes several fits. Leave it out.")
    progress, seed = fit_options.pop("progress", True), fit_options.get("seed")
    fit_options["seed"] = seed = random_seed() if seed is None else valid_seed(seed)
    points = fit_options.pop("points", None)
    coords = fit_options.pop("coords", None)
    covariates = fit_options.pop("covariates", ())
    categorical = fit_options.pop("categorical", ())
    noise, family = fit_options.get("noise_variance", "sample"), fit_options.get("family")
    rows = gather_rows(
        ds,
        target,
        points,
        coords,
        covariates,
        categorical,
        noise,
        family,
        fit_options.pop("censored", None),
        fit_options.get("time"),
        group,
        fit_options.get("effects", "linear"),
    )
    # Once for all folds, whose own words on the data are not passed on.
    data = Data.of(
        rows,
        fit_options.get("transform"),
        fit_options.get("trend", "constant"),
        family_for(family)[0],
        fit_options.get("period"),
    )
    rows = screened(data, fit_options.pop("outliers", "warn"), ds if points is None else points).rows
    fold = assign_folds(rows, folds, block, seed, leave_out, duration)
    tasks = [partial(_hold_out, rows, fold == k, fit_options | {"group": group}) for k in range(folds)]
    results = dict(tqdm(_run_folds(tasks), total=folds, desc="Folds", disable=not progress))
    scores, predictions, messages = zip(*(results[k] for k in range(folds)), strict=True)
    for k, of_fold in enumerate(messages):
        for message in dict.fromkeys(of_fold):
            warn(f"Fold {k}: {message}")
    source = rows.as_dataset()
    result = xr.concat(predictions, "point").sortby("point").assign_coords(point=rows.index)
    result = result.assign(observed=source[target].variable, held_out_in=("point", fold))
    result = result.assign_coords(
        {name: source[name].variable for name in (*rows.columns.coordinates, "spatial_ref")}
    )
    result = xr.concat(scores, "fold").assign_coords(fold=np.arange(folds)).merge(result)
    result.attrs = {"target": target, "seed": seed, "block": block or "none"}
    return result
