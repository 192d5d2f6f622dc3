"""What a first run has to compile."""

import os
import subprocess
import sys

import numba
import numpy as np
from numba.core import event

from xspatialmcmc._numerics.jit import compiled_inline

# Prints each function as it is compiled, while a graph is built and a likelihood and some kriging are computed.
PLAIN_JOB = """
import numpy as np
from numba.core import event
from xspatialmcmc.approximations.vecchia.conditionals import conditional_weights, pair_slopes
from xspatialmcmc.approximations.vecchia.neighborhoods import Neighborhoods
from xspatialmcmc.neighbors.search import Neighbors
from xspatialmcmc.covariance.inputs import Axes
from xspatialmcmc.covariance.kernel import Records, pair_covariances
from xspatialmcmc.covariance.kernel_adjoint import push_pairs
from xspatialmcmc.covariance.predictive_process import PredictiveProcess
from xspatialmcmc.covariance.remainder import RemainderKernel
from xspatialmcmc.prediction.block_kriging import krige_blocks
from xspatialmcmc.prediction.boxes import SiteBoxes

sites = np.random.default_rng(0).random((50, 2))
records = Records(np.column_stack([sites, np.tile([0.0, 0.4, 1.0, 0.1, 0.0, 0.1], (50, 1))])[None], 2, 0)
with event.install_recorder("numba:run_pass") as recorder:
    cliques = Neighborhoods.build(Neighbors(sites), 5).cliques
    pairs = pair_covariances(records, cliques.indptr, cliques.indices)
    weights, _ = conditional_weights(cliques, pairs, np.ones(50))
    by_pairs, _ = pair_slopes(cliques, pairs, np.ones(50), weights, np.ones((50, 4)))
    push_pairs(records, records, cliques.indptr, cliques.indices, by_pairs)
    kernel = RemainderKernel.of(records, PredictiveProcess(records.at(slice(0))).features(records), np.inf)
    krige_blocks(kernel, SiteBoxes(Neighbors(sites), Axes(("x", "y"))).blocks(sites), np.ones(50), np.ones((50, 2)))
for _, step in recorder.buffer:
    if step.is_start and step.data["name"].startswith("native_lowering"):
        print(step.data["module"], step.data["qualname"])
"""


def test_a_plain_job_compiles_no_numpy_knots_taper_or_third_axis(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    lines = subprocess.check_output(
        [sys.executable, "-c", PLAIN_JOB], env=environment, text=True
    ).splitlines()
    modules, names = zip(*(line.split() for line in lines), strict=True)
    assert not [module for module in modules if module.startswith(("numba.np", "numba.cpython.unicode"))]
    assert not {"cofactors", "kanter", "_four_dots", "_fill_root", "_add_cross"} & set(names)
    assert names.count("bessel_batch") == names.count("_factorize") == 1


def test_a_helper_is_compiled_once_for_all_integers():
    @compiled_inline
    def doubled(value):
        return 2 * value

    @numba.njit
    def caller(narrow):
        return doubled(1) + doubled(2) + doubled(narrow)

    with event.install_recorder("numba:run_pass") as recorder:
        assert caller(np.int32(3)) == 12
    passes = [step.data for _, step in recorder.buffer if step.is_start]
    lowered = [step["qualname"] for step in passes if step["name"].startswith("native_lowering")]
    assert sum(name.endswith("doubled") for name in lowered) == 1
