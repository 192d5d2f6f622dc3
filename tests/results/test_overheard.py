import json
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import xspatialmcmc as xsm
from xspatialmcmc.results.overheard import overheard

from ..helpers import quick_fit, survey


def test_a_fit_records_its_warnings_and_still_raises_them():
    ds = survey(40)
    ds["value"][:2] = [np.nan, 900]
    with pytest.warns(UserWarning, match="Left out|outlier") as raised:
        fit = quick_fit(ds, sampler="laplace", outliers="drop")
    assert json.loads(fit.attrs["warnings"]) == [str(warning.message) for warning in raised[:2]]
    assert (raised[1].filename.endswith("helpers.py"), fit.attrs["outliers"]) == (True, "drop")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_resumed_run_records_what_an_unbroken_one_does(tmp_path):
    options = {"remainder": xsm.Taper(0.01), "knots": 3, "checkpoint": tmp_path / "run"}
    unbroken, resumed = (quick_fit(survey(30), **options) for _ in "12")
    assert "links almost no two sites" in unbroken.attrs["warnings"]
    assert resumed.identical(unbroken)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
def test_each_thread_hears_its_own_warnings_even_if_they_are_hidden():
    together = threading.Barrier(2)

    def listen(text):
        with overheard() as heard:
            together.wait(10)
            warnings.warn(text, stacklevel=1)
            warnings.warn("not for the user", RuntimeWarning, stacklevel=1)
            together.wait(10)
        return heard

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(listen, "ab")) == [["a"], ["b"]]


def test_a_warning_that_was_shown_before_is_heard_again():
    with warnings.catch_warnings(record=True, action="default"):
        for _ in "12":
            with overheard() as heard:
                warnings.warn("again", stacklevel=1)
            assert heard == ["again"]
