import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xspatialmcmc as xsm
from benchmarks.scoring import gaussian_scores

from ..helpers import as_points, quick_fit, survey_frame
from ..inference.test_model_choice import simulated
from .test_covariates import with_soil

QUICK = {"sampler": "metropolis", "chains": 1, "tune": 40, "draws": 20, "seed": 1, "progress": False}


@pytest.fixture(autouse=True)
def _one_core(monkeypatch):
    monkeypatch.setattr("dask.system.CPU_COUNT", 1)


@pytest.mark.slow
def test_each_fold_is_a_plain_fit_to_the_others_wherever_it_runs(monkeypatch):
    ds = xsm.from_geodataframe(with_soil().set_axis([f"well {k}" for k in range(80)]))
    result = ds.nsgp.cross_validate("value", folds=3, covariates=["soil"], **QUICK)
    held = (result["held_out_in"] == 1).values
    fit, test = quick_fit(ds.isel(point=~held), covariates=["soil"], **QUICK), ds.isel(point=held)
    mapped = fit.nsgp.map(test, component="observation").compute()
    scores = gaussian_scores(mapped["mean"].values, mapped["sd"].values, test["value"].values)
    assert result["crps"][1].item() == pytest.approx(scores["crps"], rel=0.03)
    assert result["rmse"][1].item() == pytest.approx(scores["rmse"])
    np.testing.assert_allclose(result["mean"][held], mapped["mean"])
    np.testing.assert_array_equal(result["point"], ds["point"])
    assert sorted(result["places"].values) == [26, 27, 27]
    monkeypatch.setattr("dask.system.CPU_COUNT", 2)
    with pytest.warns(UserWarning, match="Fold 2: The chains have not converged"):
        xr.testing.assert_identical(
            ds.nsgp.cross_validate("value", folds=3, covariates=["soil"], **QUICK), result
        )


def test_the_true_model_is_calibrated_and_blocks_are_harder():
    ds = simulated(300, (1.0, 0.2))
    true = QUICK | {
        "covariance": xsm.Matern(1, 1.5, 0.2),
        "noise_variance": 0.05**2,
        "remainder": "vecchia",
        "tune": 0,
        "draws": 60,
    }
    random, blocked = (
        ds.nsgp.cross_validate("value", folds=4, block=block, **true) for block in (None, 0.25)
    )
    assert stats.kstest(random["pit"], "uniform").pvalue > 0.01
    assert blocked["rmse"].mean() > 1.5 * random["rmse"].mean()
    squares = ((ds["x"] - ds["x"].min()) // 0.25 * 10 + (ds["y"] - ds["y"].min()) // 0.25).values
    assert all(np.ptp(blocked["held_out_in"].values[squares == square]) == 0 for square in squares)


def test_repeats_of_a_site_stay_together():
    rng = np.random.default_rng(0)
    ds = as_points(np.tile(rng.random((20, 2)), (2, 1)), value=rng.random(40))
    fold = ds.nsgp.cross_validate("value", folds=2, **QUICK)["held_out_in"].values
    np.testing.assert_array_equal(fold[:20], fold[20:])


def test_a_class_in_one_fold_alone_is_left_unscored():
    gdf = with_soil()
    gdf.loc[7, "soil"] = "rock"
    with pytest.warns(UserWarning, match="Left out 1 of 40"):
        result = xsm.from_geodataframe(gdf).nsgp.cross_validate(
            "value", folds=2, covariates=["soil"], **QUICK
        )
    assert np.flatnonzero(result["mean"].isnull()).tolist() == [7]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "at least 2"),
        ({"block": 5000}, "only 1 blocks.*metre"),
        ({"checkpoint": "a"}, "no checkpoint"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(xsm.InputError, match=message):
        xsm.from_geodataframe(survey_frame().to_crs(4326)).nsgp.cross_validate("value", **options)
