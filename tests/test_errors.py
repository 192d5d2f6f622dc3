import json
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from xspatialmcmc.errors import recorded_warnings, warn

from .helpers import survey


def test_a_fit_records_its_warnings_and_raises_them_at_the_users_line():
    ds = survey(40)
    ds["value"][:2] = [np.nan, 900]
    with pytest.warns(UserWarning, match="Left out|outlier") as raised:
        fit = ds.nsgp.fit("value", sampler="laplace", outliers="drop", seed=1, progress=False)
    assert json.loads(fit.attrs["warnings"]) == [str(warning.message) for warning in raised[:2]]
    assert ({warning.filename for warning in raised}, fit.attrs["outliers"]) == ({__file__}, "drop")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_each_thread_records_its_own_warnings_even_if_they_are_hidden():
    together = threading.Barrier(2)

    def record(text):
        with recorded_warnings() as warned:
            together.wait(10)
            warn(text)
            together.wait(10)
        return list(map(str, warned))

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(record, "ab")) == [["a"], ["b"]]


def test_a_silent_record_holds_back_what_the_records_inside_it_pass_on():
    with (
        warnings.catch_warnings(action="error"),
        recorded_warnings() as outer,
        recorded_warnings(silent=True) as silent,
        recorded_warnings() as inner,
    ):
        warn("once")
    assert (len(outer), len(silent), len(inner)) == (0, 1, 1)
