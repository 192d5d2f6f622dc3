"""The Vecchia likelihood against GPBoost's, and its growth to a million sites.

python -m benchmarks.vecchia [speed] [growth]
"""

import sys
import time
import warnings

import numpy as np

import xspatialmcmc as xsm
from tests.helpers import covariance_at, site_data
from xspatialmcmc._numerics.parallel import kernel_threads
from xspatialmcmc._numerics.threads import single_threaded
from xspatialmcmc.approximations.vecchia.likelihood import VecchiaApproximation
from xspatialmcmc.approximations.vecchia.neighborhoods import Neighborhoods
from xspatialmcmc.neighbors.search import Neighbors

from . import common


def set_up(ds):
    """The likelihood with 25 basis functions, and arguments under which every parameter varies over space."""
    sites = np.column_stack([ds["x"], ds["y"]])
    data = site_data(sites, np.column_stack([np.ones(len(sites)), ds["value"]]))
    covariance = covariance_at(data.sites, xsm.Matern(basis=common.PAPER_BASIS), 1.0, 60.0)
    mean = covariance.surfaces.prior_mean
    weights = mean + 0.2 * np.random.default_rng(1).normal(size=mean.shape)
    likelihood = VecchiaApproximation(data, covariance, Neighborhoods.build(Neighbors(data.sites), 20))
    return likelihood, lambda: (likelihood.parent(weights), 0.09)


def speed():
    import gpboost

    likelihood, arguments = set_up(common.survey(common.PAPER_SIZE)[0])
    data = likelihood.data
    response = np.ascontiguousarray(data.columns[:, -1])
    parameters = np.array([0.09, 1.0, 60.0])

    def ours(threads):
        with single_threaded(), kernel_threads(threads):
            return common.best_time(lambda: likelihood.evaluate(*arguments()), 3)

    times = np.array([[ours(1), ours(2)] for _ in range(21)])  # by turns, as the machine's speed drifts
    for threads, seconds in enumerate(np.median(times, axis=0), 1):
        options = {
            "cov_function": "matern",
            "cov_fct_shape": 1.5,
            "gp_approx": "vecchia",
            "num_neighbors": 20,
        }
        model = gpboost.GPModel(gp_coords=data.sites, num_parallel_threads=threads, **options)
        peer = common.best_time(lambda model=model: model.neg_log_likelihood(parameters, response))
        print(
            f"{threads} thread(s): {seconds:.4f} s, {peer / seconds:.1f} times as fast as GPBoost ({peer:.3f} s)"
        )
    quartiles = np.quantile(times[:, 0] / times[:, 1], [0.5, 0.25, 0.75])
    print("two threads are {:.2f} times as fast as one (quartiles {:.2f} and {:.2f})".format(*quartiles))


def growth():
    with single_threaded():
        likelihood, arguments = set_up(common.survey(1000)[0])
        likelihood.differentiate(*arguments())  # compiles
        seconds = []
        for size in (100_000, 1_000_000):
            ds, started = common.survey(size)[0], time.perf_counter()
            likelihood, arguments = set_up(ds)
            ready = time.perf_counter() - started
            seconds.append(
                [ready, common.best_time(lambda own=likelihood, at=arguments: own.differentiate(*at()), 2)]
            )
            print(
                f"{size:9,} sites: set-up {ready:.2f} s, likelihood with gradient {seconds[-1][1]:.2f} s",
                flush=True,
            )
    print("growth: set-up {:.1f} times, gradient {:.1f} times".format(*np.divide(seconds[1], seconds[0])))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    common.print_machine()
    for name in sys.argv[1:] or ["speed", "growth"]:
        {"speed": speed, "growth": growth}[name]()
