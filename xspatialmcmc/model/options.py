"""The arguments of `fit` that decide the draws, as one record. A checkpoint compares them under these names."""

from dataclasses import dataclass
from typing import Any

from ..families import FamilyOption
from ..options import Matern, Prior, RandomKnots, Taper, Vecchia
from ..transforms import BoxCox, Log, Logit


@dataclass(frozen=True, eq=False)
class FitOptions:
    trend: str = "constant"
    period: Any = None
    family: str | FamilyOption | None = None
    transform: str | Log | BoxCox | Logit | None = None
    noise_variance: str | float | Prior = "sample"
    covariance: Matern = Matern()  # noqa: RUF009 (It is frozen.)
    knots: str | RandomKnots | int | Any = "auto"
    remainder: str | Taper | Vecchia = "auto"
    sampler: str = "auto"
    chains: int = 2
    tune: int | None = None
    thin: int = 1
    effects: str | None = None  # None is "linear", as in the checkpoints of earlier releases.
