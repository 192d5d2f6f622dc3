"""Bayesian nonstationary Gaussian processes for large spatial datasets, as an xarray extension.

The public interface is the names below and the `.nsgp` accessors. All submodules are private, and load on first
use, so that the command's help does not wait for numba and the GIS libraries.
"""

import importlib as _importlib
import typing as _typing

from ._numerics import address_space as _address_space  # noqa: F401 (must act before Arrow is loaded)

# isort: split
import rioxarray as _rioxarray  # noqa: F401 (results are meant to be used with `.rio`)

from . import accessors as _accessors  # noqa: F401 (registers `.nsgp`)
from ._version import __version__
from .errors import InputError
from .families import Binomial, NegativeBinomial, Poisson, StudentT, Tweedie
from .options import Basis, Matern, Prior, RandomKnots, Taper, Vecchia
from .transforms import BoxCox, Log, Logit

if _typing.TYPE_CHECKING:
    from .estimator import KrigingRegressor
    from .geo.grids import make_grid
    from .geo.points import from_geodataframe
    from .io.rasters import sample_rasters
    from .io.read_points import read_points
    from .results.storage import open_fit

_MODULES = {
    "KrigingRegressor": ".estimator",
    "from_geodataframe": ".geo.points",
    "make_grid": ".geo.grids",
    "open_fit": ".results.storage",
    "read_points": ".io.read_points",
    "sample_rasters": ".io.rasters",
}
__all__ = [
    "Basis",
    "Binomial",
    "BoxCox",
    "InputError",
    "KrigingRegressor",
    "Log",
    "Logit",
    "Matern",
    "NegativeBinomial",
    "Poisson",
    "Prior",
    "RandomKnots",
    "StudentT",
    "Taper",
    "Tweedie",
    "Vecchia",
    "__version__",
    "from_geodataframe",
    "make_grid",
    "open_fit",
    "read_points",
    "sample_rasters",
]


def __getattr__(name: str) -> _typing.Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_importlib.import_module(_MODULES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
