"""A model with every setting resolved, together with its data."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._numerics.threads import single_threaded
from ..api.rows import Rows
from ..approximations.pseudo_observations import Observations
from ..approximations.taper.likelihood import TaperedLikelihood
from ..approximations.vecchia.likelihood import VecchiaLikelihood
from ..approximations.vecchia.neighborhoods import Neighborhoods
from ..checks import one_of
from ..covariance.surfaces import ParameterFields
from ..errors import InputError
from ..geo.frame import Frame
from ..inference.posterior import NoisePrior
from ..options import Matern
from ..transforms import BoxCox, apply_transform, as_boxcox
from .defaults import knot_prior, noise_prior, remainder_settings
from .domain import Domain
from .priors import parameter_fields
from .trend import LeastSquares, term_labels, trend_terms
from .variogram import correlation_range, nugget


@dataclass(frozen=True, eq=False)
class Data:
    """The rows as the model sees them: in its frame, transformed, and with a trend."""

    rows: Rows
    frame: Frame
    transform: BoxCox | None
    linear: bool

    @cached_property
    def points(self) -> np.ndarray:
        return self.frame.to_model(self.rows.stacked(self.rows.columns.axes))

    @property
    def term_labels(self) -> list[str]:
        return term_labels(self.rows.columns, self.linear, bool(self.frame.radius))

    @cached_property
    def least_squares(self) -> LeastSquares:
        rows, target = self.rows, self.rows.columns.target
        terms = trend_terms(
            self.points, rows.stacked(rows.columns.covariates), rows.columns.covariate_levels, self.linear
        )
        with single_threaded():
            return LeastSquares.of(
                terms, apply_transform(self.transform, rows.values[target], target), self.term_labels
            )

    def observations(self) -> Observations:
        return self.least_squares.observations(self.points, self.noise_share)

    @property
    def noise_share(self) -> np.ndarray:
        """Each row's noise variance over their mean."""
        name = self.rows.columns.noise
        return (
            np.ones(len(self.points))
            if name is None
            else self.rows.values[name] / self.rows.values[name].mean()
        )


@dataclass(frozen=True, eq=False)
class Model:
    data: Data
    fields: ParameterFields
    noise: NoisePrior
    taper_length: float  # infinite for Vecchia's remainder
    neighbors: int = 0  # of Vecchia's remainder

    def likelihood(self) -> TaperedLikelihood | VecchiaLikelihood:
        observations = self.data.observations()
        if self.neighbors:
            return VecchiaLikelihood(
                observations, self.fields, Neighborhoods.build(observations.sites, self.neighbors)
            )
        return TaperedLikelihood(observations, self.fields, self.taper_length)


def resolve_model(
    rows: Rows,
    *,
    trend: str,
    transform: Any,
    noise_variance: Any,
    covariance: Matern,
    knots: Any,
    remainder: Any,
) -> tuple[list[Model], np.ndarray | Domain]:
    """Check the settings, and take those left open from the data. Returns candidates, and the knots' prior."""
    if not isinstance(covariance, Matern):
        raise InputError(f"covariance must be an xsm.Matern(...), not {covariance!r}.")
    linear = one_of("trend", trend, ("constant", "linear")) == "linear"
    frame = Frame.for_points(rows.stacked(rows.columns.axes), rows.crs)
    data = Data(rows, frame, as_boxcox(transform), linear)
    points, residual = data.points, data.least_squares.residual
    sites, variance = np.unique(points, axis=0), float(residual.var())
    if rows.columns.noise:
        noise = NoisePrior(float(rows.values[rows.columns.noise].mean()))
    else:
        noise = noise_prior(noise_variance, nugget(points, residual), variance)
    sd = np.sqrt(max(variance - noise.median, 0.1 * variance))
    length, neighbors = remainder_settings(remainder, sites, frame)
    if neighbors and isinstance(knots, str) and knots == "auto":
        knots = 0  # Vecchia's remainder spans all distances itself
    options = [covariance]
    if neighbors and replace(covariance, basis=None) == Matern():
        options.append(replace(covariance, long_range=True))
    rough = sd, correlation_range(points, residual)
    candidates = [parameter_fields(option, sites, frame, *rough, growing=neighbors > 0) for option in options]
    return [Model(data, fields, noise, length, neighbors) for fields in candidates], knot_prior(
        knots, sites, frame
    )
