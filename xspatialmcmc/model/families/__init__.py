"""How a value is distributed, given the field. Each family is one module, and one line in the table."""

from typing import Any

from ... import families as options
from ...checks import one_of
from .base import Family
from .binomial import Binomial
from .gaussian import Gaussian
from .negative_binomial import NegativeBinomial
from .poisson import Poisson
from .student import Student
from .tweedie import Tweedie

# By the class of the option that asks for it.
_BY_OPTION: dict[type, type[Family]] = {
    type(None): Gaussian,
    options.StudentT: Student,
    options.Poisson: Poisson,
    options.NegativeBinomial: NegativeBinomial,
    options.Binomial: Binomial,
    options.Tweedie: Tweedie,
}
FAMILIES = {kind.name: kind for kind in _BY_OPTION.values()}


def family_for(given: Any) -> tuple[type[Family], Any]:
    """From the argument `family`: the kind, and the option with its settings."""
    if type(given) in _BY_OPTION:
        return _BY_OPTION[type(given)], given
    kind = FAMILIES[
        one_of("family", given, FAMILIES, "a StudentT, Poisson, NegativeBinomial, Binomial or Tweedie")
    ]
    return kind, next(option for option, other in _BY_OPTION.items() if other is kind)()
