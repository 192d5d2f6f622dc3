"""GPBoost and gstat with a constant mean, each giving the mean and variance of a new value at some locations."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd


class PeerError(Exception):
    pass


def gpboost(sites, values, locations, smoothnesses=(0.5, 1.5)):
    """With the likeliest of the smoothnesses. It is exact up to 500 sites, and then has Vecchia's 20 neighbours."""
    from gpboost import GPModel

    center, scale = sites.mean(axis=0), sites.std(axis=0).max()
    approximation = {"gp_approx": "vecchia", "num_neighbors": 20} if len(sites) > 500 else {}
    models = []
    for smoothness in smoothnesses:
        model = GPModel(
            gp_coords=(sites - center) / scale,
            cov_function="matern",
            cov_fct_shape=smoothness,
            **approximation,
        )
        model.fit(y=values, X=np.ones((len(sites), 1)))
        models.append(model)
    best = min(models, key=lambda model: model.get_current_neg_log_likelihood())
    if approximation:
        best.set_prediction_data(vecchia_pred_type="order_obs_first_cond_obs_only", num_neighbors_pred=150)
    found = best.predict(
        gp_coords_pred=(locations - center) / scale, X_pred=np.ones((len(locations), 1)), predict_var=True
    )
    return found["mu"], found["var"]


def gstat(sites, values, locations):
    """Also its seconds without starting R. Values at one site are averaged, as it cannot take repeats."""
    data = pd.DataFrame(sites, columns=["x", "y"]).assign(value=values)
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{part}.csv") for part in ("data", "places", "kriged")]
        data.groupby(["x", "y"], as_index=False).mean().to_csv(paths[0], index=False)
        pd.DataFrame(locations, columns=["x", "y"]).to_csv(paths[1], index=False)
        command = ["Rscript", Path(__file__).with_name("gstat_kriging.R"), *paths]
        run = subprocess.run(command, capture_output=True, text=True)
        if run.returncode:
            raise PeerError(run.stderr)
        mean, variance = pd.read_csv(paths[2]).to_numpy().T
    return mean, variance, float(run.stdout.split()[-1])
