"""The kernel on records that are made by hand, in every dimension and with several scaled inputs."""

import math

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import kv

from xspatialmcmc._numerics.simd import LANES
from xspatialmcmc.covariance.kernel import AMPLITUDE, HALF_NU, SHAPE, Records, cross_covariances
from xspatialmcmc.covariance.kernel_adjoint import push_cross
from xspatialmcmc.covariance.predictive_process import PredictiveProcess
from xspatialmcmc.covariance.remainder import RemainderKernel
from xspatialmcmc.prediction.sequential import simulate_groups

SMOOTHNESS = 0.8
# With one axis and two scaled inputs, a record is as wide as with two axes and none.
FORMS = [(1, 2), (2, 0), (2, 1)]


def unit_records(inputs, dimension):
    """One term with S = I and A = 1, so that q is the distance between rows of the inputs."""
    records = Records.empty(1, len(inputs), dimension, inputs.shape[1] - dimension)
    values = records.values[0]
    values[:] = 0.0
    values[:, :dimension] = inputs[:, :dimension]
    values[:, HALF_NU] = SMOOTHNESS / 2
    values[:, AMPLITUDE] = 1.0
    shape = np.eye(dimension)[np.triu_indices(dimension)] / 2
    values[:, SHAPE : SHAPE + len(shape)] = shape
    values[:, SHAPE + len(shape) :] = inputs[:, dimension:]
    return records


@pytest.mark.parametrize(("dimension", "scaled"), FORMS)
def test_each_scaled_input_adds_its_squared_lag(dimension, scaled):
    a, b = np.random.default_rng(0).random((2, 9, dimension + scaled))
    q = cdist(a, b)
    found = cross_covariances(unit_records(a, dimension), unit_records(b, dimension))
    np.testing.assert_allclose(found, q**SMOOTHNESS * kv(SMOOTHNESS, q), atol=1e-8)


@pytest.mark.parametrize("column", [-1, -2])
def test_a_scaled_inputs_adjoint_is_the_derivative_by_its_log_squared_scale(column):
    rng = np.random.default_rng(1)
    inputs = rng.random((9, 3))
    by_pairs = rng.standard_normal((9, 9))

    def objective(log_squared_scale):
        rescaled = inputs.copy()
        rescaled[:, column] *= math.exp(-log_squared_scale / 2)
        records = unit_records(rescaled, 1)
        return np.vdot(by_pairs, cross_covariances(records, records))

    records = unit_records(inputs, 1)
    adjoints = np.add(*push_cross(records, records, by_pairs))
    expected = (objective(1e-3) - objective(-1e-3)) / 2e-3
    assert adjoints[0, :, column].sum() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("knots", [0, LANES + 1])
def test_a_group_is_drawn_with_the_remainders_covariance(knots):
    rng = np.random.default_rng(2)
    records = unit_records(3 * rng.random((23, 2)), 2)
    features = PredictiveProcess(unit_records(3 * rng.random((knots, 2)), 2)).features(records)
    values = rng.standard_normal(23)
    expected = np.linalg.cholesky(cross_covariances(records, records) - features @ features.T) @ values
    kernel = RemainderKernel.of(records, features, math.inf)
    group = np.arange(23, dtype=np.int32)
    assert simulate_groups(kernel, np.zeros(23), group, np.array([0, 23]), np.array([0]), values)
    np.testing.assert_allclose(values, expected, atol=1e-9)
