"""Bayesian nonstationary Gaussian processes for large spatial datasets, as an xarray extension.

The public interface is the names below and the `.nsgp` accessors. All submodules are private.
"""

import rioxarray as _rioxarray  # noqa: F401 (results are meant to be used with `.rio`)

from . import accessors as _accessors  # noqa: F401 (registers `.nsgp`)
from ._version import __version__
from .errors import InputError
from .geo.grids import make_grid
from .geo.points import from_geodataframe
from .io.rasters import sample_rasters
from .io.read_points import read_points
from .options import Basis, Matern, Prior, RandomKnots, Taper, Vecchia
from .results.storage import open_fit
from .transforms import BoxCox, Log

__all__ = [
    "Basis",
    "BoxCox",
    "InputError",
    "Log",
    "Matern",
    "Prior",
    "RandomKnots",
    "Taper",
    "Vecchia",
    "__version__",
    "from_geodataframe",
    "make_grid",
    "open_fit",
    "read_points",
    "sample_rasters",
]
