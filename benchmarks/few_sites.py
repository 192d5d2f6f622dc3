"""The default fit of few sites: against long chains, on data from its own model, and in its choice of transform.

    python -m benchmarks.few_sites [chains] [coverage] [transforms] [--keep FOLDER]

`chains` needs the folder that XSPATIALMCMC_DATA names. `--keep` saves the long chains' maps, and reuses them.
"""

import argparse
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

import xspatialmcmc as xsm
from xspatialmcmc.inference.importance.modes import laplace_component
from xspatialmcmc.inference.importance.target import Target
from xspatialmcmc.model.draw import Draw
from xspatialmcmc.model.layout import ParameterLayout
from xspatialmcmc.results.read_fit import read_tree

from . import common, surveys

STEPS = {15: 12_000, 50: 8000, 150: 2000, 450: 800}  # of each chain, by the number of sites
CHAINS = 12
SOURCES = ("gemas v", "gravity", "bathymetry")


def fit(sites, values, **options):
    return common.as_dataset(sites, value=values).nsgp.fit("value", progress=False, **options)


def long_chains(fitted, steps):
    """Crank-Nicolson Metropolis on the exact likelihood (Cotter et al., 2013), about a wide normal distribution.

    Hamiltonian chains would need Vecchia's approximation, which with all neighbours is too slow at these sizes.
    """
    rng = np.random.default_rng(0)
    model = fitted.model
    target = Target(fitted.data.model_rows.uncrowded_means, model.candidates[0].covariance, model.family)
    first = laplace_component(target, np.zeros(target.size), np.zeros(target.size))[0]
    center = first.center
    root = first.root * np.where(np.arange(target.size) < target.levels, 2.5, 1.2)
    sizes = np.where(np.arange(target.size) < target.levels, 0.3, 0.45)
    x = 0.5 * rng.standard_normal((CHAINS, target.size))
    current = np.full(CHAINS, -np.inf)
    theta = np.zeros_like(x)
    kept = []
    for step in range(steps):
        size = sizes * rng.uniform(0.3, 1.3)
        new = np.sqrt(1 - size**2) * x + size * rng.standard_normal(x.shape)
        batch = target.at(center + new @ root.T)
        proposed = batch.log_density + (new**2).sum(axis=1) / 2
        accepted = np.log(rng.random(CHAINS)) < proposed - current
        x[accepted], current[accepted], theta[accepted] = (
            new[accepted],
            proposed[accepted],
            batch.theta[accepted],
        )
        if step >= steps // 8 and step % (steps // 200) == 0:
            kept.append(theta.copy())
    return [[draw_at(target.layout, one) for one in chain] for chain in np.swapaxes(kept, 0, 1)]


def draw_at(layout, theta):
    return Draw(layout.weights(theta), layout.parameters(theta), np.empty((0, 2)), np.zeros(1))


def dense_map(fitted, draws, targets):
    """The mean and sd by universal kriging from all the sites, under each draw."""
    sites = fitted.data.points
    count = len(sites)
    means, variances = [], []
    for draw in draws:
        matrix = fitted.model.matrix(draw, np.vstack([sites, targets]))
        root = np.linalg.cholesky(matrix[:count, :count] + draw.parameters["noise_variance"] * np.eye(count))
        columns = np.c_[np.ones(count), fitted.data.responses().values, matrix[:count, count:]]
        whitened = solve_triangular(root, columns, lower=True)
        ones, values, cross = whitened[:, 0], whitened[:, 1], whitened[:, 2:]
        level = ones @ values / (ones @ ones)
        means.append(level + (values - level * ones) @ cross)
        explained = (cross**2).sum(axis=0) - (1 - ones @ cross) ** 2 / (ones @ ones)
        variances.append(matrix.diagonal()[count:] - explained)
    return np.array([np.mean(means, axis=0), np.sqrt(np.mean(variances, axis=0) + np.var(means, axis=0))])


def errors(found, reference):
    """The rms error of the mean in sds, and the rms relative error of the sd."""
    return np.sqrt(np.mean(((found - reference) / reference[1]) ** 2, axis=1))


def cases():
    for survey in (survey for survey in surveys.large() if survey.name in SOURCES):
        values = np.log(survey.values) if survey.is_logged else survey.values
        for size, steps in STEPS.items():
            rows = np.random.default_rng(size).permutation(len(values))
            data = survey.sites[rows[:size]], values[rows[:size]]
            yield f"{survey.name} {size}", data, survey.sites[rows[-150:]], steps


def chains(keep):
    print(
        "Rms errors of the mean, in sds, and of the sd: the map's over three seeds, and then the chains' own"
    )
    for name, data, targets, steps in cases():
        path = keep / f"{name}.npy" if keep else None
        if path and path.exists():
            by_chain = np.load(path)
        else:
            fitted = read_tree(fit(*data, seed=0))
            by_chain = np.array([dense_map(fitted, draws, targets) for draws in long_chains(fitted, steps)])
            if path:
                np.save(path, by_chain)
        means, sds = by_chain.swapaxes(0, 1)
        reference = np.array([means.mean(axis=0), np.sqrt((sds**2).mean(axis=0) + means.var(axis=0))])
        own = np.mean([errors(one, reference) for one in by_chain], axis=0) / np.sqrt(CHAINS - 1)
        found = []
        for seed in range(3):
            mapped = fit(*data, seed=seed).nsgp.map(common.as_dataset(targets), quantiles=[])
            found.append(errors(mapped.to_dataarray().values, reference))
        print(f"{name:<16}", *(f"{error:.3f}" for error in (*np.mean(found, axis=0), *own)), flush=True)


def coverage(replicates=80, targets=40):
    """The priors are centred on the data, so the truth is drawn from those of a first fit to a plain field."""
    rng = np.random.default_rng(0)
    print("Coverage of the field's 50%, 80% and 95% intervals, with standard errors")
    for size in (10, 20, 50):
        points = rng.random((size + targets, 2))
        plain = np.sin(5 * points[:size]).sum(axis=1) + 0.3 * rng.standard_normal(size)
        model = read_tree(fit(points[:size], plain, seed=0)).model
        layout = ParameterLayout(model.candidates[0].covariance.surfaces, model.family.priors)
        covered = []
        for seed in range(replicates):
            truth = draw_at(layout, rng.standard_normal(layout.size))
            field = rng.multivariate_normal(np.zeros(len(points)), model.matrix(truth, points))
            values = field[:size] + rng.normal(0, np.sqrt(truth.parameters["noise_variance"]), size)
            result = fit(points[:size], values, seed=seed)
            mapped = result.nsgp.map(
                common.as_dataset(points[size:]), quantiles=[0.25, 0.1, 0.025, 0.75, 0.9, 0.975]
            )
            low, high = np.split(mapped.to_dataarray().values[2:], 2)
            covered.append(((low < field[size:]) & (field[size:] < high)).mean(axis=1))
        pairs = zip(np.mean(covered, axis=0), np.std(covered, axis=0) / np.sqrt(replicates), strict=True)
        print(
            f"{size:>3} sites", *(f"{mean:.3f} ± {error:.3f}" for mean, error in pairs), sep="   ", flush=True
        )


def transforms(replicates=40):
    rng = np.random.default_rng(0)
    kinds = {
        "Gaussian about 0": lambda field: field,
        "Gaussian about 5": lambda field: 5 + field,
        "Gaussian about 90": lambda field: 90 + 2 * field,
        "squared": lambda field: (3 + field) ** 2,
        "lognormal": np.exp,
        "percentage": lambda field: 100 / (1 + np.exp(-2 * field)),
    }
    for name, change in kinds.items():
        for size in (30, 150):
            chosen = Counter()
            for _ in range(replicates):
                sites = rng.random((size, 2))
                matrix = 0.9 * np.exp(-cdist(sites, sites) / 0.25) + 0.1 * np.eye(size)
                values = change(np.linalg.cholesky(matrix) @ rng.standard_normal(size))
                fixed = xsm.Matern(smoothness=0.5, range=0.3, stationary=True)
                result = fit(sites, values, transform="auto", covariance=fixed, draws=1)
                chosen[result.attrs["transform"].partition(", shift")[0]] += 1
            print(f"{name}, {size} sites: {dict(chosen.most_common())}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["chains", "coverage", "transforms"])
    parser.add_argument("--keep", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    parts = {"chains": lambda: chains(arguments.keep), "coverage": coverage, "transforms": transforms}
    for part in arguments.parts:
        parts[part]()
