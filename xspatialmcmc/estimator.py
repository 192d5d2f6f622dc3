"""The model as a scikit-learn regressor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import check_consistent_length
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from .api.fit import fit
from .api.maps import posterior_map
from .api.rows import MIN_SITES
from .checks import is_integer
from .errors import InputError
from .geo.crs import as_wkt, spatial_ref

_DEFAULTS: dict[str, Any] = {"transform": "auto", "effects": "auto", "seed": 0, "progress": False}
_AXES = ("x", "y", "z")
_TARGET = "target"
_ROLES = ("time", "group", "censored", "noise_variance")  # the options of `fit` that may name a column


class KrigingRegressor(RegressorMixin, BaseEstimator):
    """The model as a scikit-learn regressor, for pipelines and model selection.

    Parameters
    ----------
    coords : sequence of int or str
        The one to three columns of X that hold the coordinates, x before y. All other columns are covariates, unless
        an option such as `time` names them. In a DataFrame, text and categories name classes. Covariates may have gaps.
    crs : optional
        That of the coordinates. Longitude and latitude need one, such as 4326.
    **options
        Arguments of `ds.nsgp.fit`. Unless they are given, `transform` and `effects` are "auto", the seed is zero, and
        nothing is printed. The columns of an array are named "x0", "x1" and so on.

    Attributes
    ----------
    fit_ : xarray.DataTree
        The result of `ds.nsgp.fit`, for its maps, fields and report.

    Examples
    --------
    >>> regressor = xsm.KrigingRegressor().fit(np.c_[x, y], zinc)
    >>> mean, sd = regressor.predict([[500, 500]], return_std=True)
    """

    def __init__(self, coords: Sequence[int | str] = (0, 1), crs: Any = None, **options: Any) -> None:
        self.coords = coords
        self.crs = crs
        # They are not attributes, since scikit-learn takes whatever has a `transform` for a transformer.
        self._options = options

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """`coords`, `crs` and the options that were given."""
        return {"coords": self.coords, "crs": self.crs, **self._options}

    def set_params(self, **params: Any) -> "KrigingRegressor":
        """Any argument of `ds.nsgp.fit` may be set, whether or not it was given at first."""
        self.coords = params.pop("coords", self.coords)
        self.crs = params.pop("crs", self.crs)
        self._options = self._options | params
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _dataset(self, X: Any, *, reset: bool) -> xr.Dataset:
        if isinstance(X, pd.DataFrame):
            validate_data(self, X, reset=reset, skip_check_array=True)
        else:
            least = len(self.coords) if reset else 1
            X = pd.DataFrame(
                validate_data(
                    self,
                    X,
                    reset=reset,
                    dtype=float,
                    ensure_all_finite="allow-nan",
                    ensure_min_features=least,
                )
            )
        names = list(getattr(self, "feature_names_in_", [f"x{k}" for k in range(X.shape[1])]))
        by_position: dict[Any, str] = dict(enumerate(names)) | dict(enumerate(names, -len(names)))
        axes = [by_position.get(column, column) if is_integer(column) else column for column in self.coords]
        if not 1 <= len(set(axes) & set(names)) == len(axes) <= len(_AXES):
            raise InputError(
                f"coords must name one to three of the {len(names)} columns of X, not {self.coords!r}."
            )
        if taken := (set(names) - set(axes)) & {*_AXES, _TARGET, "point", "spatial_ref", "mask"}:
            raise InputError(
                f"The column {taken.pop()!r} is a covariate here, but its name has another use. Rename it."
            )
        renamed = dict(zip(axes, _AXES, strict=False))
        variables = {renamed.get(name, name): _variable(X.iloc[:, k]) for k, name in enumerate(names)}
        return xr.Dataset(variables, {"spatial_ref": spatial_ref(as_wkt(self.crs))}).set_coords(
            renamed.values()
        )

    def fit(self, X: Any, y: Any) -> "KrigingRegressor":
        """Fit to the values `y` at the rows of `X`, and return the regressor."""
        if y is None:
            raise InputError("KrigingRegressor requires y to be passed, but the target y is None.")
        ds = self._dataset(X, reset=True)
        values = column_or_1d(y, dtype=float, warn=True)
        check_consistent_length(ds["x"].values, values)
        if not np.isfinite(values).all():
            raise InputError("y holds NaN or infinity. Leave those rows out.")
        if len(values) < MIN_SITES:
            raise InputError(
                f"A fit needs {MIN_SITES} rows at least, and there are n_samples = {len(values)}."
            )
        options = _DEFAULTS | self._options
        family = options.get("family")
        roles = [
            *map(options.get, _ROLES),
            getattr(family, "exposure", None),
            getattr(family, "trials", None),
        ]
        options.setdefault("covariates", [name for name in ds.data_vars if name not in roles])
        axes = _AXES[: len(self.coords)]
        self.fit_ = fit(ds.assign({_TARGET: ("point", values)}), _TARGET, coords=axes, **options)
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The posterior mean of a new value at each row of `X`, and with `return_std` also its sd."""
        check_is_fitted(self, "fit_")
        mapped = posterior_map(
            self.fit_, self._dataset(X, reset=False), component="observation", quantiles=()
        )
        mean, sd = mapped.to_dataarray().values
        return (mean, sd) if return_std else mean


def _variable(column: pd.Series) -> xr.Variable:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return xr.Variable("point", column.to_numpy(object), {"categorical": 1})
    is_number = pd.api.types.is_numeric_dtype(column)
    return xr.Variable("point", column.to_numpy(float, na_value=np.nan) if is_number else column.to_numpy())
