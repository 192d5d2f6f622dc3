import geopandas as gpd
import numpy as np
import pytest
import shapely
import xarray as xr
from rasterio.features import geometry_mask

import xspatialmcmc as xsm

from ..helpers import ORIGIN, UTM, never_compute


def random_draws(grid):
    values = np.random.default_rng(0).normal(size=(2, 3, grid.sizes["y"], grid.sizes["x"]))
    return xr.DataArray(
        values, {"chain": [0, 1], "draw": [0, 1, 2], **grid.coords}, ("chain", "draw", "y", "x")
    )


@pytest.fixture
def draws():
    return random_draws(xsm.make_grid((*ORIGIN, *(ORIGIN + 400)), 10, crs=UTM))


@pytest.fixture
def zones():
    disc = shapely.Point(ORIGIN + 150).buffer(113)
    apart = shapely.Point(ORIGIN + 360).buffer(32) | shapely.Point(ORIGIN + 44).buffer(27)
    shapes = [disc, disc.difference(shapely.Point(ORIGIN + 140).buffer(50)), apart]
    return gpd.GeoDataFrame(geometry=shapes, index=["disc", "ring", "apart"], crs=UTM)


@pytest.mark.parametrize("crs", [UTM, 4326])
@pytest.mark.parametrize("chunks", [None, {"y": 13, "x": 7, "draw": 2}, {"y": 1, "x": 39}])
def test_means_match_gdals_masks(draws, zones, chunks, crs):
    draws[..., 20:23, :] = np.nan
    means = (draws.chunk(chunks) if chunks else draws).nsgp.zonal(zones.to_crs(crs))
    assert means.dims == ("chain", "draw", "zone")
    for label, shape in zones.geometry.items():
        inside = geometry_mask([shape], draws.shape[2:], draws.rio.transform(), invert=True)
        np.testing.assert_allclose(means.sel(zone=label), np.nanmean(draws.values[..., inside], axis=-1))


def test_only_touched_chunks_are_computed(draws, zones):
    seen = []
    lazy = draws.chunk(x=10, y=10)
    lazy.data = lazy.data.map_blocks(lambda block: seen.append(1) or block, meta=lazy.data._meta)
    with never_compute():
        means = lazy.nsgp.zonal(zones.loc[["apart"]])
    means.compute()
    assert len(seen) == 2


def test_lon_lat_cells_count_by_area():
    draws = random_draws(xsm.make_grid((0, 0, 10, 90), 0.5, crs=4326))
    mean = (0 * draws + draws["y"]).nsgp.zonal(shapely.box(0, 0, 10, 90))
    edges = gpd.GeoSeries.from_xy(np.zeros(181), np.linspace(90, 0, 181), crs=4326).to_crs(6933)  # equal-area
    np.testing.assert_allclose(mean, np.average(draws["y"], weights=np.diff(edges.y)), rtol=1e-5)


def test_polygons_that_miss_cells_or_leave_the_grid_are_pointed_out(draws):
    shapes = [shapely.Point(ORIGIN + 100).buffer(1), shapely.Point(ORIGIN).buffer(100)]
    with pytest.warns(UserWarning, match="polygons") as caught:
        means = draws.nsgp.zonal(shapes)
    assert ["(0) cover no cell" in str(caught[0].message), "(1) reach beyond" in str(caught[1].message)] == [
        True
    ] * 2
    assert means.isnull().all(("chain", "draw")).values.tolist() == [True, False]


@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        (shapely.box(0, 0, 1, 1), "Check their CRS"),
        (shapely.Point(ORIGIN), "Expected polygons"),
        (shapely.Polygon(ORIGIN + np.array([[0, 0], [90, 90], [90, 0], [0, 90]])), "Self-intersection"),
        ("zones.gpkg", "GeoDataFrame"),
    ],
)
def test_bad_polygons(draws, shapes, message):
    with pytest.raises(xsm.InputError, match=message):
        draws.nsgp.zonal(shapes)
