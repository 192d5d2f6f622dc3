"""Calibrate a sampler and a remainder in one to three dimensions, then plant faults and see them caught."""

import argparse
import hashlib
import sys
from pathlib import Path

import pandas as pd

import xspatialmcmc
from examples.resumable import run_cases

from .faults import FAULTS
from .replicate import CHAINS, REMAINDERS, ranks
from .uniformity import draw_ranks, p_value

LEVEL = 0.01  # for all the tests of one table together
FAULT_REPLICATES = 100


def source_digest():
    """Names the folder of results, so that a run resumes only with the code that began it."""
    files = sorted([*Path(xspatialmcmc.__file__).parent.rglob("*.py"), *Path(__file__).parent.glob("*.py")])
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


def rank_table(options, dimension, fault):
    fixed = {
        "sampler": options.sampler,
        "remainder": options.remainder,
        "dimension": dimension,
        "fault": fault,
    }
    cases = [
        fixed | {"number": number}
        for number in range(options.replicates if fault == "none" else FAULT_REPLICATES)
    ]
    results = run_cases(ranks, cases, options.output / source_digest(), options.workers)
    return pd.DataFrame(results).drop(columns=list(cases[0]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sampler", choices=list(CHAINS), default="metropolis")
    parser.add_argument("--remainder", choices=list(REMAINDERS), default="taper")
    parser.add_argument("--replicates", type=int, default=150)
    parser.add_argument("--no-faults", action="store_true")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--output", type=Path, default=Path("output/calibration"))
    options = parser.parse_args()

    runs = [(dimension, "none") for dimension in (1, 2, 3)] + [
        (1, fault) for fault in FAULTS if not options.no_faults
    ]
    sound, as_expected = {}, True
    print("| Axes | Planted fault | Least p-value | Of | Result |\n| --- | --- | --- | --- | --- |")
    for dimension, fault in runs:
        table = rank_table(options, dimension, fault)
        p_values = table.apply(p_value)
        passed = p_values.min() > LEVEL / len(p_values)
        as_expected &= passed == (fault == "none")
        result = "passes" if passed else "fails"
        print(
            f"| {dimension} | {fault} | {p_values.min():.1g} | {p_values.idxmin()} | {result} |", flush=True
        )
        if fault == "none":
            sound[f"{options.sampler}, {dimension}-D"] = table
    draw_ranks(sound, options.output / f"ranks_{options.sampler}_{options.remainder}.png")
    sys.exit(0 if as_expected else "A sound model failed, or a planted fault went unseen.")


if __name__ == "__main__":
    main()
