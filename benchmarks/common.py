"""Timing, memory and the paper-size problem, shared by the benchmarks."""

import os
import platform
import resource
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import xarray as xr

import xspatialmcmc as xsm
from examples.demo import load_elevation, sample_cells

PAPER_SIZE, PAPER_KNOTS, PAPER_BASIS, PAPER_ENTRIES = 33_866, 36, 25, 150
PAPER_EXTENT = np.array([2245.0, 1530.0])


def best_time(function, repeats=3):
    """The least of several timings, after one call that compiles and fills caches."""
    function()
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        function()
        times.append(time.perf_counter() - started)
    return min(times)


def peak_megabytes():
    """This process's own peak. On Linux, getrusage would also count the parent that started it."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def in_new_process(module, *arguments):
    """The numbers on the last line that a module prints."""
    command = [sys.executable, "-m", module, *map(str, arguments)]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return [float(word) for word in output.splitlines()[-1].split()]


def print_machine():
    print(f"{platform.platform()}, Python {platform.python_version()}, xspatialmcmc {xsm.__version__}")


def as_dataset(sites, **variables):
    coords = {"x": ("point", sites[:, 0]), "y": ("point", sites[:, 1])}
    return xr.Dataset({name: ("point", values) for name, values in variables.items()}, coords)


def survey(size, seed=0):
    """Noisy measurements of a wavy surface, as dense as the paper's soil data, and the taper to match."""
    rng = np.random.default_rng(seed)
    extent = PAPER_EXTENT * np.sqrt(size / PAPER_SIZE)
    sites = rng.random((size, 2)) * extent
    waves = rng.standard_normal((2, 200)) / np.geomspace(10, 300, 200)
    surface = np.cos(sites @ waves + rng.uniform(0, 2 * np.pi, 200)).sum(axis=1) / 10
    values = surface + 0.3 * rng.standard_normal(size)
    return as_dataset(sites, value=values), 1.016 * np.sqrt(
        PAPER_ENTRIES * PAPER_EXTENT.prod() / (np.pi * PAPER_SIZE)
    )


def elevation_fit(draws):
    """The demo's training points in UTM, and a short chain on them, with a taper that gives 100 entries a row."""
    train = sample_cells(load_elevation())[0].to_crs("EPSG:32616")
    options = {"sampler": "metropolis", "chains": 1, "tune": 500, "thin": 5, "seed": 1, "progress": False}
    return train, xsm.from_geodataframe(train).nsgp.fit(
        "elevation", remainder=xsm.Taper(4100), draws=draws, **options
    )


def processor_seconds():
    """Of this process and its finished children. Unlike the clock, it does not count waiting for a busy core."""
    return sum(os.times()[:4])


@contextmanager
def memory_watch():
    """Yields a function that gives the peak so far, in MB, of this process and its children together."""
    sizes, done = [0.0], threading.Event()

    def watch():
        while not done.wait(0.1):
            with suppress(psutil.Error):
                family = psutil.Process(), *psutil.Process().children(recursive=True)
                sizes.append(sum(process.memory_info().rss for process in family) / 2**20)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield lambda: max(sizes)
    finally:
        done.set()
