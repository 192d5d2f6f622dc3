"""Pictures of a fit."""

import math
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import cKDTree

from ..analysis.diagnostics import diagnose, monitored
from ..analysis.effects import effects
from ..analysis.variograms import variograms
from ..api.loo import loo
from ..api.maps import posterior_map
from ..api.parameters import parameters
from ..checks import missing_name, one_of
from ..errors import InputError
from ..geo.crs import is_geographic, near_longitude
from ..geo.grids import make_grid
from ..results.read_fit import read_tree
from .effects import MOST_PANELS, draw_effects, panel_layout
from .maps import as_text, draw_field, label_axes, new_axes, with_units
from .times import draw_dates, draw_series

_CELLS, _MAP_CELLS = 60, 200  # along the longer side of a picture of a parameter, and of the field
_ELLIPSES = 9
_BINS = 30
_MOST_DRAWS = 40


def near_data(points: np.ndarray, grid: xr.Dataset) -> xr.DataArray:
    """Marks the cells within a few of the points' spacings, or a twentieth of their extent."""
    tree, (y, x) = cKDTree(np.unique(points[:, :2], axis=0)), xr.broadcast(grid["y"], grid["x"])
    spacings = np.nan_to_num(tree.query(tree.data[:: tree.n // 2000 + 1], 2)[0][:, 1])
    reach = max(3 * np.quantile(spacings, 0.9), np.ptp(tree.data, axis=0).max() / 20)
    return y.copy(data=tree.query(np.stack([x, y], axis=-1))[0] < reach)


def overview(fit: xr.DataTree, cells: int) -> xr.Dataset:
    """A grid over the data, masked far from them. A volume is cut at its middle height."""
    rows = read_tree(fit).data.rows
    points = rows.stacked(rows.columns.axes)
    ds = xr.Dataset(coords={name: ("point", axis) for name, axis in zip("xy", points.T, strict=False)})
    ds = ds.assign_coords(spatial_ref=fit["observed_data"]["spatial_ref"].variable)
    if is_geographic(rows.crs):
        sketch = make_grid(ds, min(np.ptp(points, axis=0)[:2].max() / 2, 0.9))
        points[:, 0] = near_longitude(points[:, 0], float(sketch["x"].mean()))
    grid = make_grid(ds, np.ptp(points[:, :2], axis=0).max() / cells)
    if points.shape[1] == 1:
        return grid.rename(x=rows.columns.axes[0])
    grid["mask"] = near_data(points, grid)
    return grid.assign_coords(z=[np.median(points[:, 2])]) if points.shape[1] == 3 else grid


class FitPlots:
    """Each method draws on `ax`, or on new axes, and returns them."""

    def __init__(self, fit: xr.DataTree) -> None:
        self._fit = fit

    def _parameters(self, cells: int) -> xr.Dataset:
        step = -(-self._fit["posterior"]["n_knots"].size // _MOST_DRAWS)
        fit = self._fit.isel(draw=slice(None, None, step), missing_dims="ignore")
        local = parameters(fit, overview(self._fit, cells)).compute()
        return local.isel(z=0, drop=True) if "z" in local.dims else local

    def _draw_map(self, band: str, where: Any, ax: Any, style: dict[str, Any]) -> Any:
        if where is None and "time" in self._fit.attrs:
            raise InputError("This fit has time. Use plot.dates, or give a grid with one date.")
        mapped = posterior_map(
            self._fit, overview(self._fit, _MAP_CELLS) if where is None else where, quantiles=()
        )[band]
        mapped, ax = (
            mapped.isel(z=0, drop=True) if where is None and "z" in mapped.dims else mapped,
            new_axes(ax),
        )
        draw_field(
            mapped.squeeze("time") if mapped.sizes.get("time") == 1 else mapped,
            ax,
            f"Posterior {band}",
            with_units(self._fit.attrs["target"], mapped.attrs.get("units")),
            **style,
        )
        return ax

    def mean(self, where: Any = None, ax: Any = None, **style: Any) -> Any:
        """The posterior mean from `map`, at `where` or over the data.

        Examples
        --------
        >>> ax = fit.nsgp.plot.mean()
        """
        return self._draw_map("mean", where, ax, {"cmap": "viridis"} | style)

    def sd(self, where: Any = None, ax: Any = None, **style: Any) -> Any:
        """The posterior standard deviation from `map`, at `where` or over the data.

        Examples
        --------
        >>> ax = fit.nsgp.plot.sd(grid)
        """
        return self._draw_map("sd", where, ax, {"cmap": "magma"} | style)

    def dates(
        self, dates: Any = None, where: Any = None, axes: Any = None, *, band: str = "mean", **style: Any
    ) -> Any:
        """The maps of a few dates side by side, on one colour scale. Returns an array of axes.

        Parameters
        ----------
        dates : optional
            The default is those of `where`, or four of the data's.
        where : optional
            A grid, if not one over the data.
        band : {"mean", "sd"}

        Examples
        --------
        >>> days = xr.concat([ds + 30 * np.sin(day + ds["x"] / 300) for day in range(9)], "day")
        >>> daily = days.nsgp.fit("zinc", time="day", seed=1, progress=False)
        >>> axes = daily.nsgp.plot.dates([2, 3], grid)
        """
        grid = overview(self._fit, _MAP_CELLS // 2) if where is None else where
        return draw_dates(self._fit, grid, dates, one_of("band", band, ("mean", "sd")), axes, style)

    def series(self, place: Any, dates: Any = None, ax: Any = None) -> Any:
        """One place's posterior mean over time, with its 95% band and any rows there.

        Parameters
        ----------
        place : tuple, Dataset or GeoDataFrame
            Its (x, y) in the data's CRS, or one point with any covariates.
        dates : optional
            The default is the data's.

        Examples
        --------
        >>> ax = daily.nsgp.plot.series((500, 500))  # from the example of `dates`
        """
        return draw_series(self._fit, place, dates, ax)

    def effects(self, names: Any = None, axes: Any = None) -> Any:
        """Partial effects with their 95% intervals, on one scale. Returns an array of axes.

        Parameters
        ----------
        names : sequence of str, optional
            The default is the six most important covariates.

        Examples
        --------
        >>> axes = curved.nsgp.plot.effects()  # from the example of `fit.nsgp.effects`
        """
        found = effects(self._fit)
        every = found["covariate"].values.tolist()
        names = (
            every[: MOST_PANELS if axes is None else np.size(axes)]
            if names is None
            else np.ravel(names).tolist()
        )
        for name in set(names) - set(every):
            raise missing_name("covariate", name, every)
        layout = panel_layout(len(names))
        axes = new_axes(axes, layout.pop("nrows"), layout.pop("ncols"), **layout)
        return draw_effects(found.sel(covariate=names), axes)

    def residuals(self, ax: Any = None, **style: Any) -> Any:
        """Each row's standardised leave-one-out residual.

        Examples
        --------
        >>> ax = fit.nsgp.plot.residuals()
        """
        ax, style = new_axes(ax), {"cmap": "RdBu_r", "vmin": -4, "vmax": 4} | style
        draw_field(loo(self._fit)["residual"], ax, "Leave-one-out residuals", "standard deviations", **style)
        return ax

    def parameter(self, name: str = "range", ax: Any = None, *, ellipses: bool = True, **style: Any) -> Any:
        """The posterior median of a parameter surface, with ellipses of the local anisotropy.

        Parameters
        ----------
        name : {"range", "sd", "smoothness"}
            The range is the geometric mean over the axes.
        ellipses : bool
            Draw lines of equal correlation, on one scale that fits the picture. They need two axes.

        Examples
        --------
        >>> ax = fit.nsgp.plot.parameter("sd")
        """
        local = self._parameters(_CELLS)
        drawable = [other for other in local if local[other].attrs.get("units") != "radian"]
        if name not in drawable:
            raise missing_name("parameter", name, drawable)
        field, ax = local[name], new_axes(ax)
        field = (
            field.prod("axis", skipna=False) ** (1 / field.sizes["axis"]) if "axis" in field.dims else field
        )
        rows = read_tree(self._fit).data.rows
        units = local[name].attrs.get("units")
        middle = field.reduce(np.median, ("chain", "draw"))
        if (level := float(middle.max())) - float(middle.min()) < 1e-9 * level:  # constant, but for rounding
            style = {"vmin": 0.9 * level, "vmax": 1.1 * level} | style
        draw_field(middle, ax, f"Local {name}", with_units(name, units), **{"cmap": "viridis"} | style)
        if ellipses and len(rows.columns.axes) == 2:
            _draw_ellipses(ax, local, is_geographic(rows.crs))
        return ax

    def knots(self, ax: Any = None, **style: Any) -> Any:
        """The mean number of knots in each cell, with the data's sites.

        Examples
        --------
        >>> ax = ds.nsgp.fit("zinc", knots=4, tune=5, draws=5, progress=False).nsgp.plot.knots()
        """
        rows, ax = read_tree(self._fit).data.rows, new_axes(ax)
        names = list(rows.columns.axes[:2])
        sites = rows.stacked(names)
        knots = np.reshape(np.asarray(self._fit["knots"]["location"]), (-1, len(rows.columns.axes)))[:, :2]
        knots = knots[~np.isnan(knots[:, 0])]
        if not len(knots):
            raise InputError("This fit has no knots to draw. Fit with remainder='taper'.")
        count = self._fit["posterior"]["n_knots"].size
        weights = np.full(len(knots), 1 / count)
        edges = _square_bins(np.vstack([knots, sites]))
        if len(names) == 1:
            ax.hist(knots[:, 0], edges[0], weights=weights, **style)
            ax.set_ylabel("knots in a bin")
        else:
            image = ax.hist2d(*knots.T, edges, weights=weights, **{"cmap": "Blues"} | style)[-1]
            ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label="knots in a cell")
            ax.plot(*sites[:: len(sites) // 5000 + 1].T, ".", color="0.3", markersize=1)
        label_axes(ax, rows.crs, names, float(sites[:, -1].mean()))
        ax.set_title(f"Knots: {len(knots) / count:.1f} on average")
        return ax

    def trace(self, names: Any = None, axes: Any = None) -> Any:
        """Each chain's path. Returns an array of axes.

        Parameters
        ----------
        names : sequence of str, optional
            Rows of `diagnose`. The default is `lp`, then the row of each kind that has mixed worst.

        Examples
        --------
        >>> axes = fit.nsgp.plot.trace(["noise_variance"])
        """
        series, table = monitored(self._fit).series(), diagnose(self._fit)
        if names is None:
            ordered = table.sort_values("ess_bulk").index
            worst_of_kind = ordered[~ordered.str.split("[").str[0].duplicated()]
            names = list(dict.fromkeys(["lp", *worst_of_kind]))[: 6 if axes is None else np.size(axes)]
        names = [names] if isinstance(names, str) else list(names)
        for name in set(names) - set(series):
            raise missing_name("row", name, series)
        axes = new_axes(axes, len(names), 1, squeeze=False, sharex=True, figsize=(8, 0.6 + 1.3 * len(names)))
        for ax, name in zip(np.ravel(axes), names, strict=False):
            ax.plot(np.atleast_1d(self._fit["posterior"]["draw"]), series[name].T, linewidth=0.6)
            ax.set_title(
                as_text(f"{name}: R-hat {table.r_hat[name]:.2f}, ESS {table.ess_bulk[name]:.0f}"),
                fontsize="medium",
                loc="left",
            )
        ax.set_xlabel("draw")
        return axes

    def variogram(self, ax: Any = None) -> Any:
        """The variogram of the detrended data, against the model's for the same pairs of rows.

        Examples
        --------
        >>> ax = fit.nsgp.plot.variogram()
        """
        (lag, empirical, modelled), ax = variograms(self._fit), new_axes(ax)
        units = read_tree(self._fit).data.rows.units if self._fit.attrs["transform"] == "none" else None
        ax.fill_between(lag, *np.quantile(modelled, [0.05, 0.95], axis=0), alpha=0.25, linewidth=0)
        ax.plot(lag, np.median(modelled, axis=0), label="model, with 90% of its draws")
        ax.plot(lag, empirical, "o", color="black", markersize=4, label="data")
        ax.set(
            xlabel=with_units("distance", self._fit.attrs["length_unit"]),
            ylabel=with_units("semivariance", units and f"{units}²"),
        )
        ax.set(title="Variogram", xlim=(0, None), ylim=(0, None))
        ax.legend(frameon=False, fontsize="small")
        return ax


def _square_bins(points: np.ndarray) -> list[np.ndarray]:
    """Edges along each axis, with a margin, so that no point lies on the outermost."""
    low, high = points.min(axis=0), points.max(axis=0)
    size = (high - low).max() / (_BINS - 0.5)
    return [np.arange(start - size / 4, stop + size, size) for start, stop in zip(low, high, strict=True)]


def _draw_ellipses(ax: Any, local: xr.Dataset, in_degrees: bool) -> None:
    """From the mean of log Σ over the draws, as angles cannot be averaged."""
    from matplotlib.lines import Line2D

    step = _CELLS // _ELLIPSES
    along = "y" if local.sizes["y"] > 1 else "x"
    spacing = step * abs(np.diff(local[along].values).mean())
    local = local.isel({dim: slice(min(step, local.sizes[dim]) // 2, None, step) for dim in "xy"})
    logs = xr.apply_ufunc(np.log, local["range"])
    size = logs.mean(("axis", "chain", "draw"), skipna=False).values
    shape = (
        ((logs.isel(axis=0) - logs.isel(axis=1)) / 2 * np.exp(2j * local["angle"]))
        .mean(("chain", "draw"), skipna=False)
        .values
    )
    longest = np.nanmax(size + np.abs(shape), initial=-np.inf)
    turn = np.linspace(0, 2 * np.pi, 41)
    for i, j in np.argwhere(~np.isnan(size)):
        x = float(local["x"][j])
        y = float(local["y"][i])
        stretch = abs(shape[i, j])
        outline = np.exp(stretch) * np.cos(turn) + 1j * np.exp(-stretch) * np.sin(turn)
        outline *= 0.5 * spacing * np.exp(size[i, j] - longest + 0.5j * np.angle(shape[i, j]))
        widening = 1 / max(math.cos(math.radians(y)), 0.1) if in_degrees else 1
        for colour, width in (("white", 2.0), ("black", 0.8)):
            ax.add_artist(
                Line2D(x + widening * outline.real, y + outline.imag, color=colour, linewidth=width)
            )
