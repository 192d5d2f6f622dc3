"""What a file says of hemisphere, unit or datum is applied or refused."""

import numpy as np
import pytest

import xspatialmcmc as xsm

from ..helpers import UTM
from .files import advice, read, said

# Each holds 70°30'45" W, 33°15' S.
SOUTH_WEST = [
    "lon_w,lat_s\n70.5125,33.25",
    "Longitude [degrees West],Latitude (degS)\n70.5125,33.25",
    "West Longitude,South Latitude\n70.5125,33.25",
    "lon,lat\ndegrees_west,degrees_south\n70.5125,33.25",
    "Longitude (negative west),Latitude (+N/-S)\n-70.5125,-33.25",
    "lon,lat\nW70.5125,33.25 s",
    "lon,lat\n70°30'45\"W,33° 15′ S",
    'lon,lat\n"70°30\'45""W","33°15\'00""S"',
    "lon;lat\n-70 30,75;-33:15:00",
    "x,y\n70d30m45sW,33-15S",
    "lon,lat,EW,NS\n70.5125,33.25,W,S",
    "lon,a,lat,b\n70.5125,West,33.25,South",
    "LonDeg,LonMin,LonSec,lon_dir,lat_deg,lat_min,lat_dir\n70,30,45,W,33,15,S",
    "lon (dddmm.mm),lat (ddmm.mm)\n-07030.75,-3315.00",
    "lon_ddmmss,lat_ddmmss\n-703045,-331500",
    f"lon (rad),lat (rad)\n{np.radians(-70.5125)},{np.radians(-33.25)}",
    "Longitud (Oeste),Latitud (Sur)\n70.5125,33.25",
    "lon,lat,hemisphere\n70.5125,33.25,SW",
    "dec_long_va,dec_lat_va\n-70.5125,-33.25",
    "Longitud,Latitud,aspect\n-70.5125,-33.25,N",
]


@pytest.mark.parametrize("text", SOUTH_WEST)
def test_degrees_in_every_spelling(text, tmp_path):
    ds, messages = said(read, tmp_path, text)
    np.testing.assert_allclose([ds.x.item(), ds.y.item()], [-70.5125, -33.25])
    assert ds.x.rio.crs == "EPSG:4326"
    assert all("gives the units" in message for message in messages)


def test_a_sign_holds_for_the_minutes_of_zero_degrees(tmp_path):
    assert read(tmp_path, "lon,lat\n-0°30',51°30'").x.item() == -0.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lon,lat\n33.2S,70.5W", "marked S.*swapped"),
        ("lon,lat\n70°75'W,33°S", "no angle"),
        ("lon,lat,E/W\n70.5,33.2,W\n70.6,33.2,", "Row 3 has no hemisphere"),
        ("lon,lat\n2020-01-02,33.2", "'2020-01-02' in row 2"),
    ],
)
def test_what_is_no_position_is_refused(text, message, tmp_path):
    with pytest.raises(xsm.InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "crs", "readings"),
    [
        ("x,y\nfeet,feet\n1000,2000", UTM, [[304.8], [1000]]),
        ("east_km,north_km\n500,5500", UTM, [[500_000], [500]]),
        ("lon (°W),lat\n5,50\n-1,50", None, [[-5, 1], [5, -1]]),
    ],
)
def test_of_two_readings_both_are_offered(text, crs, readings, tmp_path):
    with pytest.raises(xsm.InputError) as caught:
        said(read, tmp_path, text, crs=crs)
    for k, expected in enumerate(readings):
        ds, _ = said(read, tmp_path, text, crs=crs, **advice(caught.value.args[0], k))
        np.testing.assert_allclose(ds.x, expected)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("lon (ED50),lat (ED50)\n5,50", 4230),
        ("LONG_NAD83,LAT_NAD83\n-90,40", 4269),
        ("lon,lat\nPulkovo 1942,Pulkovo 1942\n35,50", 4284),
        ("x (EPSG:27700),y (EPSG:27700)\n400000,300000", 27700),
        ("lon,lat,geodeticDatum,alt_datum\n-90,40,NAD27,NAVD88", 4267),
        ("x,y,epsg\n400000,300000,27700", 27700),
    ],
)
def test_a_stated_crs_is_applied(text, code, tmp_path):
    assert said(read, tmp_path, text)[0].x.rio.crs.to_epsg() == code


@pytest.mark.parametrize(
    ("text", "crs", "message"),
    [
        ("# Datum: NAD 27\nlon,lat\n-90,40", None, "names NAD27.*crs='EPSG:4267'"),
        ("lon (NAD27),lat (NAD27)\n-90,40", 4326, "names NAD27"),
        ("x (ED50),y (ED50)\n500000,5500000", UTM, "names ED50"),
        ("x,y,UTM zone\n500000,5500000,32U\n500000,5500000,33U", UTM, "zones 32, 33"),
        ("x_utm32,y_utm32\n500000,5500000", UTM, "zone 32"),
        ("# West is positive\nlon,lat\n90,40", None, "degrees_west"),
        ("Coordinates in feet\nx,y\n90,40", UTM, "in feet"),
        ("lon (°O),lat\n5,50", None, "'o'"),
        ("x (chains),y (chains)\n5,50", None, "'chains'"),
    ],
)
def test_what_is_stated_but_not_applied_is_said(text, crs, message, tmp_path):
    with pytest.warns(UserWarning, match=message):
        read(tmp_path, text, crs=crs)


def test_rows_of_several_datums_are_moved_to_the_commonest(tmp_path):
    with pytest.warns(UserWarning, match="moved to WGS 84"):
        ds = read(tmp_path, "lon,lat,datum\n5,50,WGS84\n5,50,WGS 84\n5,50,ED50")
    assert ds.x[0] == 5
    assert 0.001 < 5 - ds.x[2] < 0.002  # about 90 m


@pytest.mark.parametrize("header", ["Easting,Northing,Y", "X_UTM33,Y_UTM33,Y (mg/kg)", "x,y,Y [ppm]"])
def test_yttrium_is_no_coordinate(header, tmp_path):
    assert read(tmp_path, f"{header}\n500000,5500000,21", crs=UTM).y.item() == 5_500_000
