"""Rows that measure different things are not pooled in silence, and replicates raise no alarm."""

import numpy as np
import pandas as pd
import pytest

from xspatialmcmc.analysis.directions import wrapped_directions
from xspatialmcmc.analysis.pooling import pooled_rows
from xspatialmcmc.errors import Argument

from ..io.files import advice, read


def table(shifts=(0, 0, 0), sites=30, **columns):
    """Each site has a row for each of the `shifts`, with the columns' labels in that order."""
    rng = np.random.default_rng(0)
    x, y, field = np.repeat(rng.random((3, sites)), len(shifts), axis=1)
    value = field + np.tile(shifts, sites) + rng.normal(0, 0.1, len(x))
    labels = {name: np.resize(cells, len(x)) for name, cells in columns.items()}
    return pd.DataFrame({"x": x, "y": y, "value": value, **labels})


def message_for(frame, keys=("x", "y")):
    return pooled_rows(frame.to_xarray(), "value", keys, {"value", *keys}, "day" in keys)


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("Analyte", ["Pb", "Cd", "Zn"]),
        ("Art", ["cod", "ling", "hake"]),
        ("depth_m", [0, 5, 20]),
        ("code", [7, 8, 9]),
    ],
)
def test_the_cure_leaves_one_kind_of_row(name, labels, tmp_path):
    frame = table((0, 3, 9), **{name: labels})
    message = message_for(frame)
    ds = read(tmp_path, frame.to_csv(index=False), **advice(message))
    assert ds[name].values.tolist() == labels[:1] * 30
    assert pooled_rows(ds, "value", ("x", "y"), {"value", "x", "y"}, False) is None


def test_an_incomplete_table_is_found_too():
    assert "'Stoff'" in message_for(
        table((0, 3, 9), 60, Stoff=["a", "b", "c"]).sample(frac=0.6, random_state=0)
    )


def test_levels_that_differ_from_site_to_site():
    frame, scatter = table((0, 3, 9)), np.random.default_rng(1).random(90)
    assert "'pressure'" in message_for(frame.assign(pressure=np.tile([5, 50, 200], 30) + scatter))
    assert message_for(frame.assign(pressure=1000 + scatter)) is None


def test_each_cause_is_named_once():
    frame = table((0, 0, 3, 3), cas=[1, 1, 2, 2], analyte=list("aabb"), day=["2020-03-04", "2020-05-06"])
    message = message_for(frame)
    assert Argument("time", "day") in message.parts
    assert Argument("select", {"analyte": "a"}) in message.parts
    assert "cas" not in message
    assert "'day'" not in message_for(frame, ("x", "y", "day"))
    assert message_for(frame, ("x", "y", "day", "analyte")) is None


def test_substances_at_different_sites():
    assert "'parameter'" in message_for(table((0,), parameter=["nitrate", "chloride"]))
    assert message_for(table((0,), species=["oak", "ash"])) is None


def test_replicates_and_other_measurements_raise_no_alarm():
    rng = np.random.default_rng(1)
    frame = table(
        rep=[1, 2, 3], ph=rng.normal(7, 1, 90), worms=rng.poisson(3, 90), crew=rng.choice(list("ab"), 90)
    )
    assert message_for(frame.assign(flag=np.where(frame["value"] < 0.4, "U", ""), notes=[[]] * 90)) is None


def test_directions():
    rng = np.random.default_rng(0)
    northerly, even = rng.normal(0, 25, 200) % 360, rng.uniform(0, 360, 200)
    for name, units, values in (
        ("v", None, northerly),
        ("wind_dir", None, even),
        ("v", "rad", np.radians(even)),
    ):
        assert "wrap round" in wrapped_directions(name, units, values)
    for name, values in (
        ("v", even),
        ("wind_dir", even.clip(90, 270)),
        ("rain", rng.exponential(60, 200).clip(0, 355)),
    ):
        assert wrapped_directions(name, None, values) is None
