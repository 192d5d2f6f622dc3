"""One likelihood, and one chain, at the size of the paper's soil analysis. Everything runs on one thread."""

import sys
import time
import warnings

import dask.system
import numpy as np
from scipy.special import kv

import xspatialmcmc as xsm
from tests.helpers import approximation_of
from xspatialmcmc._numerics.cholesky import cholmod, lower_matrix
from xspatialmcmc._numerics.parallel import kernel_threads
from xspatialmcmc._numerics.threads import single_threaded
from xspatialmcmc.approximations.taper.likelihood import TaperApproximation
from xspatialmcmc.covariance.kernel import HALF_NU, pair_covariances
from xspatialmcmc.covariance.placement import spread

from . import common
from .common import PAPER_BASIS, PAPER_KNOTS, PAPER_SIZE, best_time


def fit_survey(size, iterations):
    ds, length = common.survey(size)
    return ds.nsgp.fit(
        "value",
        covariance=xsm.Matern(basis=PAPER_BASIS),
        knots="random",
        remainder=xsm.Taper(length),
        sampler="metropolis",
        chains=1,
        tune=iterations - 1,
        draws=1,
        seed=0,
        progress=False,
    )


def time_chain(size):
    """Seconds an iteration, as the difference of two runs, which takes the set-up out."""
    dask.system.CPU_COUNT = 1
    fit_survey(300, 2)
    seconds = []
    for iterations in (2, 22):
        started = time.perf_counter()
        fit = fit_survey(size, iterations)
        seconds.append(time.perf_counter() - started)
    print((seconds[1] - seconds[0]) / 20, common.peak_megabytes(), fit["posterior"]["n_knots"].item())


def time_gpboost(likelihood):
    import gpboost

    data = likelihood.data
    model = gpboost.GPModel(
        gp_coords=data.sites,
        cov_function="matern",
        cov_fct_shape=1.5,
        gp_approx="full_scale_tapering",
        cov_fct_taper_range=likelihood.reach,
        cov_fct_taper_shape=2,
        num_ind_points=PAPER_KNOTS,
        matrix_inversion_method="cholesky",
        num_parallel_threads=1,
    )
    response = np.ascontiguousarray(data.columns[:, -1])
    return best_time(lambda: model.neg_log_likelihood(np.array([0.09, 1.0, 60.0]), response), repeats=2)


def main():
    if cholmod() is None:
        sys.exit("This benchmark compares with CHOLMOD. Install the extra [cholmod].")
    common.print_machine()
    likelihood = approximation_of(fit_survey(PAPER_SIZE, 1))
    surfaces, pattern, sites = likelihood.covariance.surfaces, likelihood.pattern, likelihood.data.sites
    # The weights come from their prior, so every parameter varies over space.
    spread_of_prior = np.minimum(surfaces.prior_sd, 0.25)
    weights = surfaces.prior_mean + spread_of_prior * np.random.default_rng(1).normal(
        size=spread_of_prior.shape
    )
    knots, parent = spread(sites, PAPER_KNOTS), likelihood.parent(weights)
    print(
        f"{len(sites):,} sites, {len(pattern.indices):,} pairs, {PAPER_KNOTS} knots, {PAPER_BASIS} basis functions"
    )

    first, second = np.repeat(np.arange(len(sites)), np.diff(pattern.indptr)), pattern.indices
    nu = parent.records.values[0, first, HALF_NU] + parent.records.values[0, second, HALF_NU]
    ranges = likelihood.covariance.natural(sites, weights)["main", "range"].mean(axis=1)
    q = 2 * np.sqrt(nu) * np.linalg.norm(sites[first] - sites[second], axis=1) / ranges[first]
    with single_threaded():
        bessel = best_time(lambda: kv(nu, q))
        pairs = best_time(lambda: pair_covariances(parent.records, pattern.indptr, pattern.indices), 9)
        remainder = likelihood.factorize(parent, 0.09, knots).remainder
        noisy = pattern.add_diagonal(remainder, 0.09, np.ones(len(sites)))
        matrix = lower_matrix(pattern.indptr, pattern.indices, noisy)
        factor = cholmod().analyze(matrix, mode="supernodal", ordering_method="natural")
        bare = best_time(lambda: factor.cholesky_inplace(matrix), 5)
        # By turns, as the machine's speed drifts.
        whole, slope = np.min(
            [
                [
                    best_time(lambda own=own: own(likelihood.parent(weights), 0.09, knots), 1)
                    for own in (likelihood.evaluate, likelihood.differentiate)
                ]
                for _ in range(3)
            ],
            axis=0,
        )
        with kernel_threads(2):
            threaded = best_time(lambda: likelihood.differentiate(likelihood.parent(weights), 0.09, knots))
        plain = TaperApproximation(likelihood.data, likelihood.covariance, likelihood.reach, "banded")
        banded = best_time(lambda: plain.evaluate(plain.parent(weights), 0.09, knots), 1)
        peer = time_gpboost(likelihood)
    print(
        f"pair covariances       {pairs:7.3f} s   {bessel / pairs:.1f} times as fast as kv ({bessel:.3f} s)"
    )
    print(f"likelihood             {whole:7.3f} s   {whole / bare:.2f} bare factorisations ({bare:.3f} s)")
    print(f"                                   {peer / whole:.1f} times as fast as GPBoost ({peer:.2f} s)")
    print(f"with its gradient      {slope:7.3f} s   {slope / whole:.2f} likelihoods")
    print(f"  and a second thread  {threaded:7.3f} s   {slope / threaded:.2f} times as fast")
    print(f"without CHOLMOD        {banded:7.3f} s   {banded / whole:.1f} times as slow")
    for size in (PAPER_SIZE, PAPER_SIZE // 10):
        seconds, megabytes, count = common.in_new_process(__spec__.name, size)
        print(
            f"chain, {size:6,} sites    {seconds:7.3f} s an iteration, peak {megabytes:.0f} MB, {count:.0f} knots"
        )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".* too few to judge")
    time_chain(int(sys.argv[1])) if len(sys.argv) > 1 else main()
