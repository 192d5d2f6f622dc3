"""Look into the two results that differ from the paper's: the number of knots, and the full model."""

import warnings

import numpy as np
import pandas as pd

import xspatialmcmc as xsm

from . import published
from .design import SETTINGS, dataset, fit_model, run

ITERATIONS = 10_000


def number_of_knots(study, datasets=10):
    """Is the paper's chain too short? Compare it with another sampler and twice the knot proposals."""
    rows = []
    for number in range(datasets):
        arguments = study, dataset(study, number), "random", "NPC", ITERATIONS, number
        short = fit_model(*arguments)["posterior"]["n_knots"].values
        long = fit_model(*arguments, sampler="hmc", tune=200, draws=1500, thin=1)["posterior"][
            "n_knots"
        ].values
        rows.append({"metropolis": short.mean(), "hmc": long.mean(), "sd within a fit": long.std()})
    return pd.DataFrame(rows).mean()


def full_model(datasets=2):
    """With a knot at every site, the model is its parent. Fit the parent directly, and leave it unfitted."""
    _, sd, scale = SETTINGS[1]
    parent = {"knots": 0, "remainder": xsm.Taper(1e6), "thin": 1}
    variants = {
        "parent, fitted": parent | {"sampler": "hmc", "tune": 30, "draws": 60},
        "parent at its prior's centre": parent
        | {"covariance": xsm.Matern(sd, 1.0, np.sqrt(scale)), "tune": 0, "draws": 100},
    }
    scores = {
        name: pd.DataFrame([run(1, number, "full", "NPC", 0, **options) for number in range(datasets)]).mean()
        for name, options in variants.items()
    }
    return pd.DataFrame(scores).loc[["MSPE ALL", "IS ALL"]] * published.SCALE[1]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The chains have not converged")
    print(full_model().round(2))
    print(pd.DataFrame({f"Study {study}": number_of_knots(study) for study in (1, 3)}).round(2))
