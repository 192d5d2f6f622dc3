"""Places where GDAL, PROJ, xarray or Dask do less than one would assume."""

import zipfile

import cloudpickle
import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import rasterio.shutil
import shapely
import xarray as xr
from affine import Affine

import xspatialmcmc as xsm
from xspatialmcmc.geo.crs import LON_LAT, as_wkt, crs_of, reproject
from xspatialmcmc.geo.forms import stored_transform
from xspatialmcmc.geo.frame import Frame
from xspatialmcmc.geo.locations import as_locations
from xspatialmcmc.geo.points import decoded, numeric

from ..helpers import UTM, write_raster
from ..io.files import said

GRADS = "EPSG:4807"
POLE = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}


def grid(crs=UTM):
    return xsm.make_grid((0, 0, 80, 60), 10, crs=crs)


def locations(where, crs=UTM):
    return as_locations(where, ("x", "y"), Frame(as_wkt(crs)))


def test_results_carry_the_transform_of_their_own_cells():
    def transform(where):
        return stored_transform(xr.Dataset(coords=locations(where).coords))

    assert transform(grid().isel(x=slice(2, None, 2), y=[1])) == Affine(20, 0, 15, 0, -10, 50)
    assert transform(grid().isel(x=[0, 1, 5])) is None


def test_axes_in_kilometres_are_converted():
    in_km = grid().assign_coords({axis: (axis, grid()[axis].values / 1000, {"units": "km"}) for axis in "xy"})
    with pytest.warns(UserWarning, match="is in km"):
        np.testing.assert_allclose(locations(in_km).locator.axes[0], grid()["x"])


def test_single_precision_that_is_too_coarse_is_named():
    fine = xsm.make_grid((5e5, 55e5, 5e5 + 6, 55e5 + 6), 0.3, crs=UTM)
    with pytest.warns(UserWarning, match="y is stored as float32"):
        locations(fine.assign_coords(y=fine["y"].astype("float32")))


@pytest.mark.parametrize(
    "crs",
    [
        "+proj=longlat +ellps=intl +towgs84=-87,-98,-121",
        pyproj.CRS.from_cf({"grid_mapping_name": "rotated_latitude_longitude", **POLE}),
        GRADS,
    ],
)
def test_a_place_has_one_position_in_the_model_whatever_its_crs(crs):
    wkt, places = as_wkt(crs), np.array([[5.0, 47.0], [5.1, 47.0], [5.0, 47.2]])
    own = reproject(places, LON_LAT, wkt)
    frame = Frame.for_points(own, wkt)
    points = frame.to_model(own)
    np.testing.assert_allclose(frame.to_model(places, LON_LAT), points, atol=0.1)
    np.testing.assert_allclose(frame.from_model(points), own, atol=1e-7)
    assert np.abs(points).max() < 15_000


def test_an_unknown_datum_shift_is_named_and_a_known_one_is_not():
    assert "No shift is known" in said(locations, grid("+proj=utm +zone=33 +ellps=bessel"))[1][0]
    assert not said(locations, grid("EPSG:23033"))[1]


def test_grads_are_not_degrees():
    cells = xsm.make_grid((0, 0, 10, 100), 10, crs=GRADS)
    assert cells.sizes["y"] == 10
    draws = (cells["y"] + 0 * cells["x"]).expand_dims(chain=1, draw=1)
    expected = np.average(
        cells["y"], weights=np.cos(cells["y"] * np.pi / 200)
    )  # on a sphere, so a little off
    assert draws.nsgp.zonal([shapely.box(400, 0, 410, 100)]).item() == pytest.approx(expected, rel=0.005)


def test_a_mask_with_an_undefined_or_an_unrelated_crs():
    def mask(name):
        return gpd.GeoSeries([shapely.box(0, 0, 80, 60)], crs=f'LOCAL_CS["{name}",UNIT["metre",1]]')

    assert xsm.make_grid(mask("Undefined Cartesian SRS"), 10, crs=UTM)["mask"].sum() == 48
    with pytest.raises(xsm.InputError, match="No transformation"):
        xsm.make_grid(mask("Mine"), 10, crs=UTM)


@pytest.mark.parametrize("is_decoded", [False, True])
@pytest.mark.filterwarnings("ignore:.*outside its valid_range")
def test_the_valid_range_is_in_packed_values(is_decoded):
    attrs = {"valid_range": np.array([0, 300], "int16"), "scale_factor": 0.1}
    ds = xr.Dataset({"a": ("x", np.array([-1, 0, 300, 301], "int16"), attrs)})
    np.testing.assert_allclose(
        decoded((xr.decode_cf(ds) if is_decoded else ds)["a"]), [np.nan, 0, 30, np.nan]
    )


def test_the_grid_mapping_that_a_variable_names_counts():
    ds = grid().assign_coords(own=((), 0, pyproj.CRS(3035).to_cf()))
    assert pyproj.CRS(crs_of(ds.assign(a=("x", np.ones(8), {"grid_mapping": "own"})))).to_epsg() == 3035


def test_nullable_integers_become_floats():
    values = numeric(pd.DataFrame({"k": [1, None]}, dtype="Int64").to_xarray(), "k", "covariate")
    np.testing.assert_array_equal(values.chunk().compute(), [1, np.nan])


def test_a_raster_placed_by_control_points_is_refused(tmp_path):
    points = [
        rasterio.control.GroundControlPoint(*point) for point in [(0, 0, 0, 60), (0, 9, 80, 60), (9, 0, 0, 0)]
    ]
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 9, 9, 1, UTM, dtype="uint8", gcps=points):
        pass
    with pytest.raises(xsm.InputError, match="control points"):
        xsm.sample_rasters(grid(), {"a": tmp_path / "a.tif"})


def test_rasters_by_a_relative_path_in_an_archive_and_cut_off(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = write_raster(tmp_path / "a.tif", np.ones((60, 80)), Affine(1, 0, 0, 0, -1, 60))
    with zipfile.ZipFile("b.zip", "w") as archive:
        archive.write("a.tif")
    sent = cloudpickle.dumps(xsm.sample_rasters(grid(), {"a": "a.tif", "b": "/vsizip/b.zip/a.tif"}))
    monkeypatch.chdir(tmp_path.parent)
    assert cloudpickle.loads(sent).to_array().sum() == 96
    rasterio.shutil.copy(path, path := tmp_path / "c.tif", driver="COG", compress="none")
    path.write_bytes(path.read_bytes()[:20_000])
    with pytest.raises(xsm.InputError, match="'cut' cannot be read from .*c.tif"):
        xsm.sample_rasters(grid(), {"cut": path}).compute()


def test_a_raster_in_memory_is_in_the_graph_once():
    raster = xsm.make_grid((0, 0, 300, 300), 1, crs=UTM).assign(a=(("y", "x"), np.ones((300, 300))))
    lazy = xsm.sample_rasters(xsm.make_grid((0, 0, 300, 300), 0.2, crs=UTM), raster)["a"].data
    assert sum(len(cloudpickle.dumps(task)) for task in dict(lazy.dask).values()) < 2 * raster.nbytes
