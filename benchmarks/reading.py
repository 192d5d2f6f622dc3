"""Reading a million rows, beside pandas.read_csv, and how a messy file's cost grows with its length.

Run with `python -m benchmarks.reading`.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import xspatialmcmc as xsm
from xspatialmcmc.api.rows import gather_rows

from .common import best_time, in_new_process, peak_megabytes, print_machine

ROWS = 1_000_000


def survey(size):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "id": [f"S{k}" for k in range(size)],
            "x": (500_000 + 1e4 * rng.random(size)).round(2),
            "y": (5_500_000 + 1e4 * rng.random(size)).round(2),
            "zinc": rng.lognormal(3, 1, size).round(2),
            "depth": rng.integers(1, 100, size),
            "soil": rng.choice(["clay", "sandy loam", "forêt"], size),
        }
    )


def write_messy(path, size):
    """Windows-1252 with a title, units, decimal commas, gaps, comments among the rows, and a footer."""
    table = survey(size)
    table.loc[::50, "zinc"] = np.nan
    header, *lines = table.to_csv(sep=";", decimal=",", na_rep="n/a", index=False).splitlines()
    lines[::1000] = [f"# next day\r\n\r\n{line}" for line in lines[::1000]]
    footer = f"Mean;;;{table['zinc'].mean():.2f};;".replace(".", ",")
    lines = ["Survey 2024", header, ";m;m;mg/kg;cm;", *lines, footer, "Source: a laboratory"]
    path.write_bytes("\r\n".join(lines).encode("cp1252"))


def cost_of_reading(path, small):
    """Processor seconds, and the rise of the peak memory, after a small file has warmed everything up."""
    xsm.read_points(small, crs=32633)
    before, started = peak_megabytes(), time.process_time()
    xsm.read_points(path, crs=32633)
    print(time.process_time() - started, peak_megabytes() - before)


def compare_clean(path, name, table):
    table.to_csv(path, index=False)
    ours, theirs = (
        best_time(lambda: xsm.read_points(path, crs=32633), 2),
        best_time(lambda: pd.read_csv(path), 2),
    )
    ds = xsm.read_points(path, crs=32633)
    gathering = best_time(lambda: gather_rows(ds, "zinc", None, None, (), (), None), 1)
    print(
        f"{name}: {ours:.2f} s, {ours / theirs:.1f} times pandas; checking the rows for a fit {gathering:.2f} s"
    )


def main():
    print_machine()
    with tempfile.TemporaryDirectory() as name:
        folder, table = Path(name), survey(ROWS)
        compare_clean(folder / "clean.csv", "Three columns of numbers", table[["x", "y", "zinc"]])
        compare_clean(folder / "clean.csv", "Six columns, two of text", table)
        paths = [folder / f"{size}.csv" for size in (100, ROWS // 10, ROWS)]
        for path in paths:
            write_messy(path, int(path.stem))
        small, large = (np.array(in_new_process("benchmarks.reading", path, paths[0])) for path in paths[1:])
        print("Messy, a million rows: {:.1f} s and {:.0f} MB".format(*large))
        print("That is {:.1f} times the time and {:.1f} times the memory of 100,000".format(*large / small))


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    cost_of_reading(*sys.argv[1:]) if sys.argv[1:] else main()
