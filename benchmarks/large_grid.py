"""How time and memory grow with the grid on a Dask cluster, and what a billion cells cost to set up."""

import filecmp
import tempfile
import threading
import time
from pathlib import Path

import psutil
from distributed import Client, LocalCluster

import xspatialmcmc as xsm

from . import common


def square_grid(train, side):
    west, south = train.total_bounds[:2]
    return xsm.make_grid((west, south, west + 30_000, south + 30_000), 30_000 / side, crs=train.crs)


class Watch(threading.Thread):
    """Follows the memory of this process and its workers, and may kill a worker on the way."""

    def __init__(self, cluster, kill_after):
        super().__init__(daemon=True)
        self.cluster, self.kill_at = cluster, time.monotonic() + kill_after
        self.done, self.total, self.worker = threading.Event(), 0, 0

    def run(self):
        while not self.done.wait(0.1):
            try:
                workers = [psutil.Process(nanny.pid) for nanny in self.cluster.workers.values() if nanny.pid]
                sizes = [process.memory_info().rss / 2**20 for process in (psutil.Process(), *workers)]
            except psutil.NoSuchProcess:
                continue
            self.total = max(self.total, sum(sizes))
            self.worker = max([self.worker, *sizes[1:]])
            if time.monotonic() > self.kill_at:
                workers[0].kill()
                self.kill_at = float("inf")


def write_summary(fit, train, side, path, workers=2, kill_after=float("inf")):
    options = {
        "threads_per_worker": 1,
        "memory_limit": "1.5GB",
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster):
        fit.nsgp.predict(square_grid(train, 64), chunks=16).compute()  # every worker loads the package
        watch, started = Watch(cluster, kill_after), time.perf_counter()
        watch.start()
        fit.nsgp.predict(square_grid(train, side)).nsgp.summarize().nsgp.to_geotiff(path, progress=False)
        seconds = time.perf_counter() - started
        watch.done.set()
    print(
        f"{side} × {side}, {workers} workers{', one killed' if kill_after < seconds else ''}: {seconds:.0f} s, "
        f"peak {watch.total:.0f} MB in all, {watch.worker:.0f} MB in a worker",
        flush=True,
    )
    return seconds, watch.total


def billion_cells(fit, train):
    started = time.perf_counter()
    draws = fit.nsgp.predict(square_grid(train, 31_623))
    built = time.perf_counter()
    summary = draws.nsgp.summarize()
    summarised = time.perf_counter()
    window = {"y": slice(16_000, 16_100), "x": slice(16_000, 16_100)}
    draws.isel(window)[0, 0].compute()
    one = time.perf_counter()
    summary.isel(window).compute()
    print(
        f"10^9 cells × {draws.sizes['draw']} draws: graph {built - started:.1f} s, summary's graph "
        f"{summarised - built:.1f} s; a 100 × 100 window of one draw {one - summarised:.1f} s, "
        f"of the summary {time.perf_counter() - one:.1f} s"
    )


def main():
    common.print_machine()
    train, fit = common.elevation_fit(draws=100)
    eight = fit.isel(draw=slice(8))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        alone = write_summary(eight, train, 1265, folder / "alone.tif", workers=1)
        small = write_summary(eight, train, 1265, folder / "small.tif")
        write_summary(eight, train, 1265, folder / "killed.tif", kill_after=small[0] / 2)
        large = write_summary(eight, train, 4000, folder / "large.tif")
        same = filecmp.cmp(folder / "small.tif", folder / "killed.tif", shallow=False)
    print(f"two workers: {alone[0] / small[0]:.2f} times as fast as one; same file after the kill: {same}")
    print(
        f"ten times the cells: {large[0] / small[0]:.1f} times the time, {large[1] / small[1]:.2f} times the memory"
    )
    billion_cells(fit, train)


if __name__ == "__main__":
    main()
