import itertools

import numpy as np
import pytest
from scipy.stats import binom

from .grid import FACTORS, cells, scores, simulate

REPLICATES = 6
# The bound of 0.1 on the fields, plus three times the error that only 40 of them have by chance.
CHANCE = {"fields mean": 0.2, "fields sd": 0.15}
IN_CI = 2  # The first cells run with the quick tests, with fewer replicates.


def test_each_pair_of_levels_meets():
    for (first, levels), (second, others) in itertools.combinations(FACTORS.items(), 2):
        met = {(getattr(cell, first), getattr(cell, second)) for cell in cells()}
        assert met == set(itertools.product(levels, others))


def assert_holds(cell, replicates):
    covered, departures = scores(cell, replicates)
    field = covered.pop("field")
    # The errors of one map are correlated, so its coverage varies by about 0.04 even under the true model.
    error = max(field.std(ddof=1), 0.04) / np.sqrt(replicates)
    assert abs(field.mean() - 0.9) < 0.05 + 2 * error
    for name, holds in covered.items():
        assert np.nansum(1 - holds) <= binom.ppf(0.998, replicates, 0.15), name
    for name, value in departures.items():
        assert abs(value - name.endswith("sd")) < (0.1 if name.startswith("map") else CHANCE[name]), name
    return covered


@pytest.mark.parametrize("cell", cells()[:IN_CI], ids=str)
def test_a_slice_of_the_grid(cell):
    assert_holds(cell, 3)


def test_student_noise_of_uneven_size_does_not_turn_the_field_into_noise():
    cell = next(cell for cell in cells() if cell[:5] == ("student", "tracks", 4, "uneven", 200))
    fit, _, where, _ = simulate(cell, 0)
    assert np.median(fit.nsgp.parameters(where)["smoothness"].values) > 0.3


@pytest.mark.slow
def test_the_whole_grid(subtests):
    covered = []
    for cell in cells():
        with subtests.test(str(cell)):
            covered.append(assert_holds(cell, REPLICATES))
    # One cell has too few totals and slopes to tell 90% from 70%, so they are judged together too.
    for name in ("total", "slope"):
        holds = np.concatenate([one[name] for one in covered])
        holds = holds[~np.isnan(holds)]
        assert abs(holds.mean() - 0.9) < 0.02 + 3 * np.sqrt(0.09 / len(holds)), name
