"""The map must not depend on how the places were written down."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from scipy.spatial.distance import cdist

import xspatialmcmc as xsm
from xspatialmcmc._numerics import memory as limits
from xspatialmcmc.analysis.convergence import ess_bulk
from xspatialmcmc.model.domain import SphereDomain

from ..helpers import UTM, as_points, assert_mean_within_error, quick_fit, repeated, survey_frame, unit_survey

FEET = "+proj=utm +zone=33 +datum=WGS84 +units=us-ft"
RADIUS = 6_371_008.8


def turned(gdf, degrees, wrap=True):
    x, y = gdf.to_crs(4326).get_coordinates().to_numpy().T
    return gdf.set_geometry(
        gpd.points_from_xy((x + degrees + 180) % 360 - 180 if wrap else x + degrees, y, crs=4326)
    )


REWRITINGS = {
    "feet": (lambda gdf: gdf.to_crs(FEET), 1),
    "lon/lat": (lambda gdf: gdf.to_crs(4326), 1),
    "across the antimeridian": (lambda gdf: turned(gdf, 164.993), 1),
    "0 to 360": (lambda gdf: turned(gdf, 300, wrap=False), 1),
    "a large offset": (
        lambda gdf: gdf.set_geometry(gdf.translate(3e9, -7e9)).set_crs(None, allow_override=True),
        1,
    ),
    "at the pole": (
        lambda gdf: (
            gdf.set_geometry(gdf.translate(-500_500, -5_500_300))
            .set_crs("+proj=aeqd +lat_0=90", allow_override=True)
            .to_crs(4326)
        ),
        1,
    ),
    "times 1e6": (lambda gdf: gdf, 1e6),
    "times 1e-6": (lambda gdf: gdf, 1e-6),
}


def mapped(rewrite, scale):
    gdf = rewrite(survey_frame(50))
    ds = xsm.from_geodataframe(gdf.assign(value=scale * gdf["value"]))
    fit = quick_fit(ds, sampler="hmc", tune=30, draws=250, knots=2)
    return fit.nsgp.predict(rewrite(survey_frame(12, seed=5))).values / scale


@pytest.fixture(scope="module")
def in_metres():
    return mapped(lambda gdf: gdf, 1)


@pytest.mark.parametrize("form", REWRITINGS)
def test_the_same_data_give_the_same_map(in_metres, form):
    for pair in zip(in_metres.T[:, None, :, 0], mapped(*REWRITINGS[form]).T[:, None, :, 0], strict=True):
        for first, second in (pair, [np.abs(values - pair[0].mean()) for values in pair]):
            assert abs(first.mean() - second.mean()) < 4 * np.sqrt(
                first.var() / ess_bulk(first) + second.var() / ess_bulk(second)
            )


def directions(lon, lat):
    lon, lat = np.radians(lon), np.radians(lat)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def globe(size=150):
    rng = np.random.default_rng(0)
    lon = rng.uniform(20, 380, size)
    lat = np.degrees(np.arcsin(rng.uniform(-1, 1, size)))
    value = np.sin(3 * directions(lon, lat)).sum(axis=1) + 0.1 * rng.standard_normal(size)
    return gpd.GeoDataFrame({"value": value}, geometry=gpd.points_from_xy(lon, lat), crs=4326)


def test_global_data_have_a_matern_in_chordal_distance():
    gdf = globe()
    fit = quick_fit(
        xsm.from_geodataframe(gdf), covariance=xsm.Matern(2.0, 0.5, 4e6), remainder="vecchia", tune=0, draws=1
    )
    chords = RADIUS * cdist(*[directions(gdf.geometry.x, gdf.geometry.y)] * 2)
    np.testing.assert_allclose(
        fit.nsgp.covariance(gdf)[0, 0], 4 * np.exp(-np.sqrt(2) * chords / 4e6), rtol=1e-6
    )


def test_ranges_on_the_sphere_are_those_east_and_north():
    fit = quick_fit(
        xsm.from_geodataframe(globe()),
        covariance=xsm.Matern(1.0, 0.5, stationary=True),
        remainder="vecchia",
        draws=1,
    )
    fit["posterior"]["covariance_level"].loc[{"field": "flatness"}] = 0.8
    step = 0.01
    near = gpd.GeoSeries.from_xy([10, 10 + step / np.cos(np.radians(40)), 10], [40, 40, 40 + step], crs=4326)
    ranges = -np.sqrt(2) * RADIUS * np.radians(step) / np.log(fit.nsgp.covariance(near)[0, 0, 0, 1:].values)
    np.testing.assert_allclose(fit.nsgp.parameters(near)["range"][0, 0, 0], ranges, rtol=1e-3)


@pytest.mark.parametrize("remainder", ["taper", "vecchia"])
@pytest.mark.slow
def test_a_global_field_has_no_seam_and_its_knots_lie_on_the_surface(remainder):
    ds = xsm.from_geodataframe(globe())
    fit = quick_fit(ds, remainder=remainder, knots="random", trend="linear", sampler="hmc", tune=3, draws=2)
    assert fit["knots"]["axis"].values.tolist() == ["x", "y"]
    assert fit.nsgp.predict(ds).nsgp.score(ds["value"])["rmse"] < 0.2
    belt = (
        repeated(fit, 30)
        .nsgp.predict(xsm.make_grid((-180, -2, 180, 2), 1, crs=4326), method="tiles")
        .compute()
    )
    steps = (belt - belt.roll(x=1)).std(("chain", "draw")).mean("y")
    assert steps[0] < 1.3 * steps[[-2, -1, 1, 2]].mean()
    poles = fit.nsgp.predict(gpd.GeoSeries.from_xy([0, 77, 180, -180], [90, 90, 5, 5], crs=4326)).values
    np.testing.assert_array_equal(poles[..., ::2], poles[..., 1::2])


def test_knots_are_uniform_by_area_on_the_sphere():
    rng = np.random.default_rng(0)
    domain = SphereDomain(np.array([170, 0]), np.array([260, 90]), radius=2.0)
    drawn = np.array([domain.uniform(rng) for _ in range(4000)])
    walked = [domain.uniform(rng)]
    for step in 0.2 * rng.standard_normal((8000, 3)):
        moved = domain.shifted(walked[-1], step)
        walked.append(moved if domain.contains(moved) else walked[-1])
    assert all(map(domain.contains, drawn))
    for knots in (drawn, np.array(walked)):
        assert_mean_within_error(
            np.c_[knots[:, 2], knots[:, 2] ** 2], [1, 4 / 3]
        )  # Archimedes: the height is uniform


def test_a_mask_from_a_projection_may_cross_the_antimeridian():
    disc = gpd.GeoSeries([shapely.Point(0, 0).buffer(111_000)], crs="+proj=aeqd +lon_0=180")
    mask = xsm.make_grid(disc, 0.05, crs=4326)["mask"]
    assert mask.shape == (41, 40)
    assert mask.mean().values == pytest.approx(np.pi / 4, abs=0.03)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda gdf: gdf.to_crs(4326).set_crs(None, allow_override=True), "no CRS.*degrees"),
        (lambda gdf: gdf.to_crs(4326).set_crs(28992, allow_override=True), "look like degrees"),
        (
            lambda gdf: gdf.set_geometry(gpd.points_from_xy(gdf.geometry.y, gdf.geometry.x, crs=UTM)),
            "swapped",
        ),
    ],
)
def test_a_doubtful_crs_is_pointed_out(spoil, message):
    with pytest.warns(UserWarning, match=message):
        quick_fit(xsm.from_geodataframe(spoil(survey_frame())), tune=0)


def test_swapped_places_are_pointed_out(plain_fit):
    x, y = survey_frame(3).to_crs(4326).get_coordinates().to_numpy().T
    with pytest.warns(UserWarning, match="from the data.*swapped"):
        plain_fit.nsgp.predict(gpd.GeoSeries.from_xy(y, x, crs=4326))


def test_what_would_not_fit_in_memory_is_refused_with_a_setting_that_would(monkeypatch):
    monkeypatch.setattr(
        limits, "_SHARE_FOR_A_CHAIN", 3e7 / limits.memory_for_a_chain() * limits._SHARE_FOR_A_CHAIN
    )
    ds = unit_survey(2, 3000)
    with pytest.raises(xsm.InputError, match="too much for memory.*length near") as refusal:
        quick_fit(ds, remainder=xsm.Taper(1.0))
    fit = quick_fit(
        ds,
        remainder=xsm.Taper(float(str(refusal.value).split()[-1][:-1])),
        sampler="metropolis",
        tune=0,
        draws=1,
    )
    with pytest.raises(xsm.InputError, match=r"knots=\d+ or less"):
        quick_fit(ds, knots=2000, remainder="vecchia")
    with pytest.raises(xsm.InputError, match=r"[\d,]+ points at most"):
        fit.nsgp.covariance(as_points(np.random.default_rng(0).random((40_000, 2))))
