"""The time that a first map of 2,000 points spends compiling, from an empty cache, and the functions that take it.

    python -m benchmarks.compiling [CHECKOUT...]

Each checkout that is named, such as one of an earlier release, is measured in the same run.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr
from numba.core import event


class Stopwatch(event.Listener):
    """Seconds for each compiled function, without those of the functions that it calls."""

    def __init__(self):
        self.seconds, self._open = Counter(), []

    def on_start(self, started):
        self._open.append([time.perf_counter(), 0.0])

    def on_end(self, ended):
        start, in_callees = self._open.pop()
        elapsed = time.perf_counter() - start
        self.seconds[ended.data["dispatcher"].py_func.__qualname__] += elapsed - in_callees
        if self._open:
            self._open[-1][1] += elapsed


def measure():
    import xspatialmcmc as xsm

    x, y, noise = np.random.default_rng(0).random((3, 2000))
    values = np.sin(9 * x * x) * np.cos(7 * y) + noise / 3
    ds = xr.Dataset({"value": ("point", values)}, {"x": ("point", x), "y": ("point", y)})
    times = []
    with event.install_listener("numba:compile", stopwatch := Stopwatch()):
        for _ in ("first", "second"):
            started = time.perf_counter()
            ds.nsgp.fit("value", seed=1, progress=False).nsgp.map(xsm.make_grid(ds, 0.02)).compute()
            times.append(time.perf_counter() - started)
    print(
        f"{Path(xsm.__file__).parents[1]}: the first map takes {times[0]:.1f} s, and the second {times[1]:.1f} s"
    )
    print(", ".join(f"{name} {seconds:.1f}" for name, seconds in stopwatch.seconds.most_common(60)))


if __name__ == "__main__":
    if sys.argv[1:] == ["--measure"]:
        measure()
    else:
        for checkout in [Path(__file__).parents[1], *sys.argv[1:]]:
            with tempfile.TemporaryDirectory() as cache:
                environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(checkout)}
                subprocess.run([sys.executable, "-P", __file__, "--measure"], env=environment, check=True)
