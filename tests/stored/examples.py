"""The runs behind the stored files. `python -m tests.stored.examples` writes those of a new format."""

import numpy as np

import xspatialmcmc as xsm
from xspatialmcmc.workflow.checkpoint import CHECKPOINT_VERSION
from xspatialmcmc.workflow.schema import FORMAT_VERSION

from ..helpers import quick_fit
from ..workflow.test_covariates import with_soil
from . import FOLDER

SETTINGS = {
    "taper": {"sampler": "hmc", "remainder": "taper", "knots": "random", "covariance": xsm.Matern(basis=1)},
    "vecchia": {"remainder": "vecchia", "knots": 2, "covariance": xsm.Matern(basis=1, long_range=True)},
}


def run(name, **options):
    gdf = with_soil(20).to_crs(4326)
    # Rounded, so that no release of PROJ or NumPy changes the data.
    gdf = gdf.set_geometry(gdf.set_precision(2.0**-16)).round(2)
    shared = {"covariates": ["soil"], "transform": "log", "tune": 9, "draws": 2}
    return quick_fit(xsm.from_geodataframe(gdf), **(shared | SETTINGS[name] | options))


def predictions(fit):
    return fit.nsgp.predict(with_soil(4), component="smooth").values[0]


if __name__ == "__main__":
    for name in SETTINGS:
        fit = run(name, checkpoint=FOLDER / f"{name}_{CHECKPOINT_VERSION}.checkpoint")
        if not (path := FOLDER / f"{name}_{FORMAT_VERSION}.nc").exists():
            np.savetxt(fit.nsgp.save(path).with_suffix(".txt"), predictions(fit))
