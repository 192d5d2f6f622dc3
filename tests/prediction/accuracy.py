"""The tile method's distribution against the dense conditional distribution, without Monte Carlo error."""

import sys
from dataclasses import dataclass

import numpy as np

import xspatialmcmc as xsm
from xspatialmcmc._numerics.threads import single_threaded
from xspatialmcmc.api.graphs.conditioning import simulator_of
from xspatialmcmc.api.graphs.tiles import _geometries
from xspatialmcmc.api.request import locations_for
from xspatialmcmc.prediction import tiles
from xspatialmcmc.prediction.plan import make_plan
from xspatialmcmc.results.read_fit import read_tree

from ..helpers import as_points, quick_fit
from ..oracle import DenseDraw
from .impulses import moments_of


@dataclass(frozen=True)
class Case:
    """Lengths are in data spacings. The sites fill a box, but for a gap in the middle of the grid."""

    smoothness: float
    noise: float  # over the field's variance
    cell: tuple  # x first
    cells: tuple
    taper: float | None = 5.6  # None for Vecchia's remainder
    knots: int = 5
    ranges: tuple = (4.0, 2.5, 3.0)
    scattered: bool = False
    gap: float = 0.22  # its radius, in sides of the grid
    raster: bool = False  # the sites are the cells outside the gap

    def build(self):
        rng, dimension = np.random.default_rng(0), len(self.cells)
        extent = np.multiply(self.cell, self.cells)
        box = np.maximum(extent + (3 if dimension < 3 else 1), 12 if dimension < 3 else 5)
        sites = (rng.random((int(box.prod()), dimension)) - 0.5) * box + extent / 2
        if self.raster:
            sites = (np.indices(self.cells).reshape(dimension, -1).T + 0.5) * self.cell
        sites = sites[np.linalg.norm(sites / extent - 0.4, axis=1) > self.gap]
        covariance = xsm.Matern(
            sd=xsm.Prior(1.0, 0.0, 0.5),
            smoothness=xsm.Prior(self.smoothness, 0.0, 0.3),
            range=tuple(xsm.Prior(size, 0.0, 1.0) for size in self.ranges[:dimension]),
            angle=xsm.Prior(0.6, 0.0, 1.0) if dimension > 1 else None,
            basis=5,
        )
        options = {
            "covariance": covariance,
            "noise_variance": self.noise,
            "knots": self.knots,
            "tune": 0,
            "sampler": "metropolis",
            "draws": 1,
        }
        options["remainder"] = xsm.Taper(self.taper) if self.taper else xsm.Vecchia()
        fit = quick_fit(as_points(sites, value=rng.standard_normal(len(sites))), **options)
        # Weights as wide as their prior, and data that come from the model.
        weights = fit["posterior"]["covariance_weight"]
        weights.values[:] = 0.3 * rng.standard_normal(weights.shape)
        root = np.linalg.cholesky(sum(DenseDraw(fit).parts(sites)) + self.noise * np.eye(len(sites)))
        fit["observed_data"]["value"].values[:] = root @ rng.standard_normal(len(sites))
        fit["posterior"]["beta"].values[:] = 0.0
        if self.scattered:
            return fit, as_points(rng.random((int(np.prod(self.cells)), dimension)) * extent)
        return fit, xsm.make_grid(np.r_[0 * extent, extent], self.cell)


def tile_simulator(fit, where):
    """The locations, and a function from a seed to the tile method's field there."""
    fitted = read_tree(fit)
    locations, simulator = locations_for(fitted, where), simulator_of(fitted)
    (geometry,) = _geometries(locations.locator.is_grid, simulator, locations.locator)
    index = np.arange(np.prod(locations.locator.shape))
    wanted = index if locations.locator.is_grid else geometry.hierarchy.location
    plan = make_plan(
        wanted, geometry.hierarchy.stages(wanted), geometry.locate, geometry.sites, geometry.reach
    )

    def simulate(seed):
        (at_sites,) = simulator.at_sites(fitted.samples[0, 0], seed, True)
        return tiles.simulate_tile(at_sites, plan, geometry.reach)

    return locations.locator(index), simulate


def errors(case):
    """The worst relative errors of a cell's sd and of a block mean's sd, and the rms error of the mean in sds."""
    fit, where = case.build()
    points, simulate = tile_simulator(fit, where)
    with single_threaded():
        mean, covariance = moments_of(simulate)
    true_mean, true_covariance = DenseDraw(fit).conditional(points)
    low, extent = points.min(axis=0), np.ptp(points, axis=0) + 1e-9
    blocks = [
        np.unique(((points - low) / extent * parts).astype(int), axis=0, return_inverse=True)[1].ravel()
        for parts in (1, 2, 3, 5)
    ]
    members = np.array([block == k for block in blocks for k in range(block.max() + 1)], dtype=float)
    block_ratio = ((members @ covariance) * members).sum(axis=1) / (
        (members @ true_covariance) * members
    ).sum(axis=1)
    variance = true_covariance.diagonal()
    return (
        np.abs(np.sqrt(covariance.diagonal() / variance) - 1).max(),
        np.abs(np.sqrt(block_ratio) - 1).max(),
        np.sqrt(np.mean((mean - true_mean) ** 2 / variance)),
    )


def sweep():
    """Grids in the plane over smoothness, noise and cell size, then the other kinds of locations."""
    cases = [
        Case(smoothness, noise, (cell, cell), (side, side))
        for cell, side in ((1 / 16, 36), (1 / 3, 32), (1.5, 14))
        for smoothness in (0.5, 1.2, 1.9)
        for noise in (1e-3, 0.5)
    ]
    return {
        "cells a sixteenth of the data spacing": cases[:6],
        "cells a third of the data spacing": cases[6:12],
        "cells 1.5 times the data spacing": cases[12:],
        "no knots, taper of 30 spacings": [
            Case(nu, 1e-2, (0.5, 0.5), (20, 20), 30.0, 0) for nu in (0.5, 1.9)
        ],
        "cells 5 times as long as wide": [Case(nu, 1e-2, (0.1, 0.5), (40, 12)) for nu in (0.5, 1.9)],
        "scattered points": [Case(nu, 1e-2, (0.4, 0.4), (15, 15), scattered=True) for nu in (0.5, 1.9)],
        "a line": [Case(nu, 1e-2, (0.12,), (500,), 30.0) for nu in (0.5, 1.9)],
        "three dimensions": [Case(nu, 1e-2, (0.4, 0.4, 0.5), (9, 8, 6), 2.9) for nu in (0.5, 1.9)],
        "Vecchia: fine cells": [
            Case(0.5, 0.5, (0.06, 0.06), (22, 22), None, 0),
            Case(1.9, 1e-3, (0.35, 0.35), (20, 20), None, 0),
        ],
        "Vecchia: noise twice the variance, with knots": [Case(1.2, 2.0, (1.4, 1.4), (11, 11), None)],
        "Vecchia: a wide gap, and a range as long as the data": [
            Case(nu, 0.1, (1.5, 1.5), (13, 13), None, 0, (20, 12), scattered, 0.35)
            for nu, scattered in ((0.5, False), (1.5, True))
        ],
        "Vecchia: a gap in a raster": [
            Case(nu, 0.05, (1, 1), (26, 26), None, 0, (10, 6), raster=True) for nu in (0.5, 1.9)
        ],
        "Vecchia: cells twice the data spacing": [
            Case(nu, 0.05, (2, 2), (13, 13), None, 0, (10, 6)) for nu in (0.5, 1.9)
        ],
        "Vecchia: a line, and three dimensions": [
            Case(1.5, 1e-2, (0.2,), (200,), None, 0),
            Case(1.5, 1e-2, (0.5,) * 3, (7, 6, 5), None, 0),
        ],
    }


if __name__ == "__main__":
    for name, group in sweep().items():
        if not name.startswith("".join(sys.argv[1:])):
            continue
        cell, block, mean = np.max([errors(case) for case in group], axis=0)
        print(f"| {name} | {cell:.1%} | {block:.1%} | {mean:.3f} |", flush=True)
