"""The data of a fit: the user's rows, and the way from them to the model's observations."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from .._numerics.threads import single_threaded
from ..approximations.pseudo_observations import PseudoObservations
from ..checks import one_of
from ..errors import Argument, InputError
from ..geo.categories import CATEGORICAL
from ..geo.crs import spatial_ref
from ..geo.frame import Frame
from ..geo.times import Timeline, Times
from ..model.families import Family, Gaussian
from ..model.footprint import Footprint
from ..model.observations import Observations, Responses
from ..model.transformations import Transformation, transformation
from ..model.trend import LeastSquares, trend_terms


@dataclass(frozen=True)
class Columns:
    """Which of the user's variables plays which part."""

    target: str
    axes: tuple[str, ...]
    covariates: tuple[str, ...]
    noise: str | None
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)  # of the covariates that name classes
    exposure: str | None = None
    trials: str | None = None
    censored: str | None = None
    time: str | None = None

    @property
    def coordinates(self) -> tuple[str, ...]:
        return (*self.axes, self.time) if self.time else self.axes

    @property
    def weight(self) -> str | None:
        """The variable that says how much each row tells."""
        return self.noise or self.exposure or self.trials

    @property
    def covariate_levels(self) -> dict[str, tuple[str, ...]]:
        return {name: self.levels.get(name, ()) for name in self.covariates}

    @property
    def roles(self) -> dict[str, str]:
        roles = dict.fromkeys(self.covariates, "covariate") | dict.fromkeys(self.axes, "coordinate")
        others = {"noise variance": self.noise, "exposure": self.exposure, "number of trials": self.trials}
        others |= {"mark of censoring": self.censored, "time": self.time, "target": self.target}
        return roles | {name: role for role, name in others.items() if name}


@dataclass(frozen=True, eq=False)
class Rows:
    columns: Columns
    values: dict[str, np.ndarray]  # a class is its position among the levels
    index: np.ndarray
    crs: str | None
    units: str | None = None
    left_out: int = 0
    calendar: str | None = None  # of the times, which `values` holds as in `Times`

    def stacked(self, names: Sequence[str]) -> np.ndarray:
        return np.column_stack([np.empty((len(self.index), 0)), *(self.values[name] for name in names)])

    def subset(self, kept: np.ndarray) -> "Rows":
        values = {name: column[kept] for name, column in self.values.items()}
        return replace(
            self, values=values, index=self.index[kept], left_out=self.left_out + int((~kept).sum())
        )

    def as_dataset(self) -> xr.Dataset:
        """The rows as a user would give them."""
        variables = {name: xr.Variable("point", values) for name, values in self.values.items()}
        for name, levels in self.columns.levels.items():
            variables[name] = xr.Variable(
                "point", np.array(levels, dtype=object)[self.values[name].astype(int)], {CATEGORICAL: 1}
            )
        if self.columns.time:
            variables[self.columns.time] = xr.Variable(
                "point", Times(self.values[self.columns.time], self.calendar).labels()
            )
        variables[self.columns.target].attrs = {"units": self.units} if self.units else {}
        return xr.Dataset(variables, {"point": self.index, "spatial_ref": spatial_ref(self.crs)})


@dataclass(frozen=True, eq=False)
class Data:
    rows: Rows
    frame: Frame
    transform: Transformation
    linear: bool
    kind: type[Family] = Gaussian
    pseudo: tuple[np.ndarray, np.ndarray] | None = (
        None  # each row's Gaussian value and precision, once they are found
    )

    @classmethod
    def of(
        cls, rows: Rows, transform: Any, trend: Any, kind: type[Family] = Gaussian, period: Any = None
    ) -> "Data":
        """From the arguments of `fit`."""
        frame, target = Frame.for_points(rows.stacked(rows.columns.axes), rows.crs), rows.columns.target
        linear = one_of("trend", trend, ("constant", "linear")) == "linear"
        if rows.columns.time:
            places, times = (
                frame.to_model(rows.stacked(rows.columns.axes)),
                Times(rows.values[rows.columns.time], rows.calendar),
            )
            frame = replace(frame, timeline=Timeline.for_rows(places, times, period))
        elif period is not None:
            raise InputError("A period needs the rows' dates. Name them with ", Argument("time", ...), ".")
        if kind.link and transform is not None:
            raise InputError(
                f"The family {kind.name!r} has a link of its own. Leave ", Argument("transform"), " out."
            )
        return cls(rows, frame, transformation(transform, rows.values[target], target), linear, kind)

    def with_pseudo_observations(self, values: np.ndarray, precisions: np.ndarray) -> "Data":
        other = replace(self, pseudo=(values, precisions))
        vars(other).update(
            {name: getattr(self, name) for name in ("points", "rough", "crowded", "_whole_footprint")}
        )
        return other

    @cached_property
    def points(self) -> np.ndarray:
        return self.frame.to_model(self.rows.stacked(self.rows.columns.coordinates))

    @property
    def term_labels(self) -> list[str]:
        """A covariate with classes has a term for each but the first."""
        axes = [f"geocentric_{axis}" for axis in "xyz"] if self.frame.radius else self.rows.columns.axes
        labels = ["intercept", *(axes if self.linear else ())]
        labels += [
            f"season[{wave} {k + 1}]" for k in range(len(self.frame.seasons or ())) for wave in ("cos", "sin")
        ]
        for name, classes in self.rows.columns.covariate_levels.items():
            labels += [f"{name}[{label}]" for label in classes[1:]] if classes else [name]
        return labels

    def weights(self, given: np.ndarray) -> np.ndarray:
        """From values of the variable `columns.weight`."""
        noise = self.rows.columns.noise
        return self.rows.values[noise].mean() / given if noise else given

    def responses(self, rows: Rows | None = None) -> Responses:
        """Of these rows, or of the data's own."""
        rows = rows or self.rows
        columns, ones = rows.columns, np.ones(len(rows.index))
        weights = self.weights(rows.values[columns.weight]) if columns.weight else ones
        censored = rows.values[columns.censored] if columns.censored else 0 * ones
        return Responses(self.transform.forward(rows.values[columns.target]), weights, censored)

    @cached_property
    def rough(self) -> Observations:
        """The rows themselves if they are Gaussian, and otherwise a first guess at the field."""
        rows, columns, responses = self.rows, self.rows.columns, self.responses()
        values = self.kind.rough(self.points, responses)
        terms = trend_terms(
            self.points,
            rows.stacked(columns.covariates),
            columns.covariate_levels,
            self.linear,
            self.frame.seasons,
        )
        with single_threaded():
            trend = LeastSquares.of(terms, values, self.term_labels)
        if not self.kind.link and not responses.censored.any():
            return Observations(self.points, values, trend, responses.weights)
        is_class = np.isin(terms, (0, 1)).all(axis=0) & (np.arange(terms.shape[1]) > 0)
        prior = trend.weak_prior(is_class, 1.0 if self.kind.link else 2 * float(values.std()))
        return Observations(self.points, values, trend, responses.weights, prior)

    @cached_property
    def observations(self) -> Observations:
        return self.rough if self.pseudo is None else self.rough.with_values(*self.pseudo)

    @cached_property
    def crowded(self) -> np.ndarray:
        """Marks the rows that shape the map, but not the parameters."""
        return self._whole_footprint.crowded(self.points)

    @cached_property
    def _whole_footprint(self) -> Footprint:
        return Footprint.of(self.observations.by_site[0], self.frame.on_surface)

    @cached_property
    def uncrowded(self) -> tuple[Observations, Footprint]:
        if not self.crowded.any():
            return self.observations, self._whole_footprint
        observations = self.observations.subset(~self.crowded)
        return observations, Footprint.of(observations.by_site[0], self.frame.on_surface)

    @cached_property
    def uncrowded_site_means(self) -> PseudoObservations:
        return self.uncrowded[0].site_means()

    @property
    def dimension(self) -> int:
        """Of the space that the sites fill, so two on a sphere, and one more with time."""
        return len(self.rows.columns.coordinates)

    @cached_property
    def digest(self) -> int:
        """Keeps the random numbers of different data apart. Neither units nor the order of the rows change it."""
        residual, rows = self.rough.least_squares.residual, self.rows
        coarse = np.floor(residual * (64 / residual.std()) + 0.37).astype("<i8")
        return zlib.crc32(
            coarse[np.lexsort([coarse, *(rows.values[axis] for axis in rows.columns.coordinates)])].tobytes()
        )
