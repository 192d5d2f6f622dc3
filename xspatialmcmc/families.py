"""The families that users pass to `fit`: how a value is distributed, given the field."""

from dataclasses import dataclass

from .checks import finite, positive
from .errors import InputError


def _check_name(role: str, name: str | None) -> None:
    if not isinstance(name, str | None):
        raise InputError(f"{role} must be the name of a variable, not {name!r}. Add it to the Dataset first.")


@dataclass(frozen=True)
class StudentT:
    """The field plus noise with heavy tails, so that gross outliers do not bend the map.

    Parameters
    ----------
    df : float, optional
        The degrees of freedom. Fewer give heavier tails. By default they are learnt, between 2 and 50.

    Examples
    --------
    >>> family = xsm.StudentT(df=4)
    """

    df: float | None = None

    def __post_init__(self) -> None:
        if self.df is not None and not 1 <= positive("df", self.df) <= 1000:
            raise InputError(f"df must lie from 1 to 1000, not {self.df}. Leave it out to have it learnt.")


@dataclass(frozen=True)
class Poisson:
    """Counts whose variance equals their mean, which is the exposure times exp(field).

    Parameters
    ----------
    exposure : str, optional
        The variable with each row's effort, time, area or population.

    Examples
    --------
    >>> family = xsm.Poisson(exposure="seconds")
    """

    exposure: str | None = None

    def __post_init__(self) -> None:
        _check_name("exposure", self.exposure)


@dataclass(frozen=True)
class NegativeBinomial:
    """Counts with the mean μ of `Poisson` and the variance μ + dispersion μ². The dispersion is learnt.

    Parameters
    ----------
    exposure : str, optional
        The variable with each row's effort, time, area or population.

    Examples
    --------
    >>> family = xsm.NegativeBinomial(exposure="hooks")
    """

    exposure: str | None = None

    def __post_init__(self) -> None:
        _check_name("exposure", self.exposure)


@dataclass(frozen=True)
class Binomial:
    """Presence as 0 or 1, or cases out of those examined. The field is the log odds.

    Parameters
    ----------
    trials : str, optional
        The variable with the number examined in each row.

    Examples
    --------
    >>> family = xsm.Binomial(trials="examined")
    """

    trials: str | None = None

    def __post_init__(self) -> None:
        _check_name("trials", self.trials)


@dataclass(frozen=True)
class Tweedie:
    """Amounts that are often exactly zero, such as catches or rain. Their mean μ is exp(field).

    With m the mean of the data, the variance is dispersion m² (μ / m)^power. The dispersion has no unit, and
    is learnt.

    Parameters
    ----------
    power : float, optional
        From 1.01 to 1.99. By default it is learnt.

    Examples
    --------
    >>> family = xsm.Tweedie(power=1.5)
    """

    power: float | None = None

    def __post_init__(self) -> None:
        if self.power is not None and not 1.01 <= finite("power", self.power) <= 1.99:
            raise InputError(f"Tweedie's power must lie from 1.01 to 1.99, not {self.power}.")


FamilyOption = StudentT | Poisson | NegativeBinomial | Binomial | Tweedie
