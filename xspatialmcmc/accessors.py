"""`.nsgp`, for "nonstationary Gaussian process", on Datasets, fits and draws. Each method forwards to a function."""

import functools
import pkgutil
from typing import Any

import xarray as xr


def _load(path: str) -> Any:
    return pkgutil.resolve_name(f"{__package__}.{path}")


class _Accessor:
    def __init__(self, obj: Any) -> None:
        self._obj = obj


class _Method:
    """A function whose first argument is the accessor's object. It is imported on first use."""

    def __init__(self, path: str) -> None:
        self._path = path

    def __get__(self, accessor: _Accessor | None, owner: type) -> Any:
        function = _load(self._path)

        @functools.wraps(function)
        def forward(self: _Accessor, /, *args: Any, **kwargs: Any) -> Any:
            return function(self._obj, *args, **kwargs)

        return forward.__get__(accessor, owner)


@xr.register_dataset_accessor("nsgp")
class DatasetAccessor(_Accessor):
    """Fit a model to point data, or write a grid."""

    fit = _Method("api.fit:fit")
    cross_validate = _Method("api.cross_validation:cross_validate")
    to_geotiff = _Method("api.export:to_geotiff")

    @property
    def plot(self) -> Any:
        """Pictures of the result of `cross_validate`."""
        return _load("plots.draws:ValidationPlots")(self._obj)


@xr.register_datatree_accessor("nsgp")
class FitAccessor(_Accessor):
    """Use a fit."""

    map = _Method("api.maps:posterior_map")
    loo = _Method("api.loo:loo")
    effects = _Method("analysis.effects:effects")
    novelty = _Method("api.novelty:novelty")
    predict = _Method("api.predict:predict")
    diagnose = _Method("analysis.diagnostics:diagnose")
    covariance = _Method("api.parameters:covariance")
    parameters = _Method("api.parameters:parameters")
    save = _Method("results.storage:save")
    summary = _Method("analysis.printout:summary")
    report = _Method("report.write:report")

    @property
    def plot(self) -> Any:
        """Pictures of the fit."""
        return _load("plots.fits:FitPlots")(self._obj)

    def __repr__(self) -> str:
        return self.summary() if "model" in self._obj.attrs else super().__repr__()


@xr.register_dataarray_accessor("nsgp")
class DrawsAccessor(_Accessor):
    """Use posterior draws."""

    summarize = _Method("analysis.summaries:summarize")
    zonal = _Method("analysis.zonal:zonal")
    score = _Method("analysis.scores:score")
    to_geotiff = _Method("api.export:to_geotiff")

    @property
    def plot(self) -> Any:
        """Pictures of the draws."""
        return _load("plots.draws:DrawsPlots")(self._obj)
