"""`.nsgp` on Datasets, fits and draws. Each method forwards to a function of `workflow`."""

import functools
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import xarray as xr

from .analysis import diagnostics as diagnose
from .analysis import report, scores, summaries, zonal
from .api import cross_validation as validation
from .api import export, fit, parameters, predict
from .plots.draws import DrawsPlots, ValidationPlots
from .plots.fits import FitPlots
from .results import storage

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class _Accessor:
    def __init__(self, obj: Any) -> None:
        self._obj = obj


def _method(
    function: Callable[Concatenate[Any, _Arguments], _Result],
) -> Callable[Concatenate[_Accessor, _Arguments], _Result]:
    @functools.wraps(function)
    def forward(self: _Accessor, /, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        return function(self._obj, *args, **kwargs)

    return forward


@xr.register_dataset_accessor("nsgp")
class DatasetAccessor(_Accessor):
    """Fit a model to point data, or write a grid."""

    fit = _method(fit.fit)
    cross_validate = _method(validation.cross_validate)
    to_geotiff = _method(export.to_geotiff)

    @property
    def plot(self) -> ValidationPlots:
        """Pictures of the result of `cross_validate`."""
        return ValidationPlots(self._obj)


@xr.register_datatree_accessor("nsgp")
class FitAccessor(_Accessor):
    """Use a fit."""

    predict = _method(predict.predict)
    diagnose = _method(diagnose.diagnose)
    covariance = _method(parameters.covariance)
    parameters = _method(parameters.parameters)
    save = _method(storage.save)
    summary = _method(report.summary)

    @property
    def plot(self) -> FitPlots:
        """Pictures of the fit."""
        return FitPlots(self._obj)

    def __repr__(self) -> str:
        return report.summary(self._obj) if "model" in self._obj.attrs else super().__repr__()


@xr.register_dataarray_accessor("nsgp")
class DrawsAccessor(_Accessor):
    """Use posterior draws."""

    summarize = _method(summaries.summarize)
    zonal = _method(zonal.zonal)
    score = _method(scores.score)
    to_geotiff = _method(export.to_geotiff)

    @property
    def plot(self) -> DrawsPlots:
        """Pictures of the draws."""
        return DrawsPlots(self._obj)
