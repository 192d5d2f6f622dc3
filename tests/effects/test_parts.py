"""The trees, the normal scores and the shrinkage, each against an oracle."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.tree import ExtraTreeRegressor

from xspatialmcmc.effects.forest import ALL_BAGS
from xspatialmcmc.effects.growing import _Table
from xspatialmcmc.effects.scores import NormalScores
from xspatialmcmc.effects.shrinkage import learn_taus
from xspatialmcmc.effects.tree_loops import add_leaves
from xspatialmcmc.model.transformations import Identity


def test_stored_trees_predict_as_those_of_scikit_learn(monkeypatch):
    rng = np.random.default_rng(0)
    features = rng.random((500, 4)).astype(np.float32)
    table = _Table(
        features[:300], np.zeros(4, int), np.sin(6 * features[:300, 0]).astype(float), np.ones(300)
    )
    originals, fit = [], ExtraTreeRegressor.fit
    monkeypatch.setattr(
        ExtraTreeRegressor,
        "fit",
        lambda tree, *args, **kwargs: originals.append(tree) or fit(tree, *args, **kwargs),
    )
    trees = table.joined([table.tree(np.arange(300), [k]) for k in range(5)], np.zeros(5))
    sums = np.zeros((500, 1))
    add_leaves(trees, features, np.full(500, ALL_BAGS), sums, np.zeros((500, 0)))
    np.testing.assert_allclose(sums[:, 0], sum(tree.predict(features) for tree in originals), atol=1e-6)


@given(st.integers(0, 1000), st.integers(2, 20))
def test_normal_scores_interpolate_and_invert(seed, count):
    rng = np.random.default_rng(seed)
    levels = rng.uniform(0.1, 1, count).cumsum()
    tables = rng.uniform(0.1, 1, (30, count)).cumsum(axis=1) - 3
    transform = NormalScores(Identity(), levels, tables, rng.uniform(0.5, 2, 30))
    values = rng.uniform(levels[0] - 2, levels[-1] + 2, 30)
    scores = transform.forward(values)
    np.testing.assert_allclose(transform.inverse(scores), values, atol=1e-10)
    expected = np.array(
        [np.interp(value, levels, table) for value, table in zip(values, tables, strict=True)]
    )
    is_within = (levels[0] < values) & (values < levels[-1])
    np.testing.assert_allclose(scores[is_within], expected[is_within], atol=1e-10)


def test_shrinkage_finds_the_few_groups_that_matter():
    rng = np.random.default_rng(0)
    designs = list(rng.standard_normal((40, 1000, 10)))
    coefficients = rng.normal(0, 0.3, (2, 10))
    response = designs[0] @ coefficients[0] + designs[1] @ coefficients[1] + rng.normal(0, 0.5, 1000)
    taus, noise = learn_taus(designs, ["any"] * 40, response, 1000, 1.0)
    np.testing.assert_allclose(taus[:2], np.sqrt((coefficients**2).mean(axis=1)), rtol=0.35)
    assert taus[2:].max() < 0.02
    assert noise == pytest.approx(0.25, rel=3 * np.sqrt(2 / 1000))
