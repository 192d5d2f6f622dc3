"""`transform="auto"` finds the scale on which data were made, keeps to their bounds, and leaves Gaussian data alone."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import expit, logsumexp

import xspatialmcmc as xsm
from xspatialmcmc.api.rows import gather_rows
from xspatialmcmc.inference import transform_evidence
from xspatialmcmc.model.families import Poisson
from xspatialmcmc.model.transformations import Clipped, Identity, LogOdds, Power
from xspatialmcmc.results.data import Data

from ..helpers import as_points, quick_fit

pytestmark = pytest.mark.filterwarnings("ignore::xspatialmcmc.errors.DataWarning")

FAR = xsm.make_grid((-1, -1, 2, 2), 0.3)


def sample(change, size=120, seed=0):
    rng = np.random.default_rng(seed)
    sites = rng.random((size, 2))
    root = np.linalg.cholesky(0.9 * np.exp(-cdist(sites, sites) / 0.2) + 0.1 * np.eye(size))
    return as_points(sites, value=change(root @ rng.standard_normal(size)))


def data_of(ds, transform="auto", target="value"):
    return Data.of(gather_rows(ds, target, None, None, (), ()), transform, "constant")


def power_of(ds):
    transform = data_of(ds).transform
    return getattr(transform.inner if isinstance(transform, Clipped) else transform, "power", 1.0)


def test_the_evidence_is_that_of_a_dense_normal_density():
    ds = sample(lambda field: np.exp(field / 2), 25)
    values = ds["value"].values
    distances = cdist(*[np.column_stack([ds["x"], ds["y"]])] * 2)
    ranges = np.geomspace(np.median(np.sort(distances)[:, 1]), distances.max(), 6)
    shapes = [
        shape
        for h in distances / ranges[:, None, None]
        for shape in (np.exp(-h), (1 + 2 * h) * np.exp(-2 * h))
    ]
    matrices = [
        (1 - s) * shape + s * np.eye(25) for shape in shapes for s in transform_evidence._NOISE_SHARES
    ]
    contrasts = np.diff(np.eye(25), axis=0)

    def expected(power):
        """Contrasts are free of the mean. The variance is integrated on a grid of its logarithm."""
        changed = contrasts @ stats.boxcox(values, power)
        sds = np.exp(np.linspace(-5, 5, 200))
        densities = [
            stats.multivariate_normal(cov=contrasts @ matrix @ contrasts.T).logpdf(changed / sds[:, None])
            - 24 * np.log(sds)
            for matrix in [np.eye(25), *matrices]
        ]
        # The mean's flat prior is in units of the transformed values' sd.
        return (
            logsumexp(densities)
            + (power - 1) * np.log(values).sum()
            - np.log(stats.boxcox(values, power).std())
        )

    powers = [0.0, 0.5, 1.0]
    rows = data_of(ds, None).model_rows
    found = transform_evidence.log_evidence(rows, [Power(power, 0.0) for power in powers], np.ones(25, bool))
    np.testing.assert_allclose(np.diff(found), np.diff(list(map(expected, powers))), atol=0.1)


@pytest.mark.parametrize("level", [0, 6, 1e6])
def test_gaussian_data_are_seldom_transformed(level):
    powers = [power_of(sample(lambda field: level + field, 40, seed)) for seed in range(20)]
    assert powers.count(1.0) >= 17


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize(("change", "power"), [(np.exp, 0.0), (lambda field: (4 + field) ** 2, 0.5)])
def test_it_finds_the_power_in_any_unit(change, power, unit):
    assert power_of(sample(lambda field: unit * change(field), 600)) == pytest.approx(power, abs=0.2)


def test_limits_are_not_taken_for_values():
    ds = sample(lambda field: 5 + field, 300)
    limit = float(ds["value"].quantile(0.45))
    cut = ds.assign(value=ds["value"].clip(limit))
    assert power_of(cut) < 0.5
    assert power_of(cut.assign(value_censored=ds["value"] < limit)) == 1


@pytest.mark.parametrize(
    ("change", "low", "high"),
    [
        (lambda field: np.exp(3 * field), 0, np.inf),
        (lambda field: np.exp(field) * (field > -1.5), 0, np.inf),
        (lambda field: np.maximum(field, 0) ** 2, 0, np.inf),
        (lambda field: np.round(np.exp(field)), 0, np.inf),
        (lambda field: np.exp(field) - 0.4, -3, np.inf),
        (lambda field: 100 * expit(1 + 2 * field), 0, 100),
        (lambda field: np.clip(0.5 + field / 3, 0, 1), 0, 1),
    ],
)
def test_the_map_keeps_to_natural_bounds_and_its_mean_to_the_data(change, low, high):
    ds = sample(change, 70)
    fit = quick_fit(ds, transform="auto", draws=50)
    mapped = fit.nsgp.map(FAR, quantiles=[0.001, 0.999], component="observation").compute()
    assert low <= mapped["q0.1"].min() <= mapped["q99.9"].max() <= high
    assert mapped["mean"].median() < 4 * ds["value"].mean()


def test_a_part_of_a_whole_is_known_by_its_name_its_unit_or_its_shape():
    ds = sample(lambda field: 12 * np.exp(field / 2))
    assert isinstance(data_of(ds).transform, Power)
    assert data_of(ds.rename(value="Clay_0_30"), target="Clay_0_30").transform.high == 100
    assert data_of(ds.assign(value=ds["value"].assign_attrs(units="%"))).transform.high == 100
    assert isinstance(data_of(sample(lambda field: 100 * expit(2 * field))).transform, LogOdds)


@pytest.mark.parametrize("options", [{"outliers": "drop"}, {"family": "student"}])
def test_an_outlier_that_is_set_aside_has_no_say(options):
    ds = sample(lambda field: 20 + field, 60)
    ds["value"][5] = 400
    assert power_of(ds) < 1
    assert quick_fit(ds, transform="auto", **options).attrs["transform"] == "none"


def test_the_choice_is_printed_and_stored(tmp_path):
    fit = quick_fit(sample(lambda field: np.exp(field) * (field > -1.5), 70), transform="auto")
    assert "cut off below 0, chosen from the data" in fit.nsgp.summary()
    fit.nsgp.save(tmp_path / "fit.nc")
    opened = xsm.open_fit(tmp_path / "fit.nc")
    xr.testing.assert_equal(opened.nsgp.map(FAR, exceed=[-1, 1]), mapped := fit.nsgp.map(FAR, exceed=[-1, 1]))
    assert (mapped["p_above_-1"] > 1 - 1e-9).all()
    assert opened.nsgp.predict(FAR).min() >= 0


def test_a_link_needs_no_transform_and_a_known_variance_leaves_none_open():
    counts = sample(lambda field: np.round(np.exp(field)), 30)
    assert Data.of(data_of(counts).rows, "auto", "constant", Poisson).transform == Identity()
    for known in ({"noise_variance": 0.1}, {"covariance": xsm.Matern(sd=1)}):
        with pytest.raises(xsm.InputError, match="Name the transform for which it holds"):
            quick_fit(counts, transform="auto", **known)


def test_each_fold_chooses_for_itself(monkeypatch):
    monkeypatch.setattr("xspatialmcmc.api.cross_validation.cores_to_use", lambda: 1)
    ds = sample(lambda field: np.exp(1.2 * field), 60)
    held_out = ds.nsgp.cross_validate("value", transform="auto", folds=2, draws=10, seed=1, progress=False)
    assert held_out["q2.5"].min() >= 0
