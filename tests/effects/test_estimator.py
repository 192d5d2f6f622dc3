import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

import xspatialmcmc as xsm

from .surveys import COVARIATES, default_fit, simulate


def table(ds):
    return ds.to_dataframe()[["x", "y", *COVARIATES]]


def test_it_predicts_what_the_accessor_maps():
    ds, new = simulate()
    regressor = xsm.KrigingRegressor(("x", "y"), effects="smooth", transform=None, seed=1)
    found = regressor.fit(table(ds), ds["value"]).predict(table(new), return_std=True)
    expected = default_fit("smooth").nsgp.map(new, component="observation", quantiles=())
    np.testing.assert_allclose(found, expected.to_dataarray(), rtol=1e-6)


def test_a_search_over_a_pipeline_prefers_curves():
    ds = simulate(150)[0]
    pipeline = make_pipeline(FunctionTransformer(), xsm.KrigingRegressor())
    search = GridSearchCV(pipeline, {"krigingregressor__effects": ["linear", "smooth"]}, cv=2, refit=False)
    assert search.fit(table(ds), ds["value"].values).best_params_ == {"krigingregressor__effects": "smooth"}


def test_bad_coordinates_are_named():
    with pytest.raises(xsm.InputError, match="coords must name"):
        xsm.KrigingRegressor(("x", "north")).fit(table(simulate()[0]), np.zeros(300))


@pytest.mark.slow
@parametrize_with_checks([xsm.KrigingRegressor()])
def test_the_checks_of_scikit_learn(estimator, check):
    check(estimator)
