"""Rerun the paper's simulation studies. A stopped run goes on where it left off."""

import argparse
import warnings
from pathlib import Path

import pandas as pd

from ..resumable import run_cases
from . import published
from .design import run
from .figure import draw_first_figure
from .tables import report


def cases(iterations, main, others, full):
    """Every column sees the first datasets, so their differences can be paired."""
    return [
        {"study": study, "number": number, "model": knots, "parent": parent, "iterations": iterations}
        for number in range(max(main, others, full))
        for study in published.TABLES
        for knots, parent in published.columns(study)
        if number < (main if (knots, parent) == ("random", "NPC") else full if knots == "full" else others)
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="short chains on a few datasets")
    parser.add_argument("--datasets", type=int, default=30, help="for all but the main and the full model")
    parser.add_argument("--workers", type=int, help="processes; the default is one for each core")
    parser.add_argument("--output", type=Path, default=Path("output/paper_studies"))
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "The chains have not converged")  # their length is the paper's
    wanted = cases(1000, 4, 4, 2) if options.quick else cases(10_000, 100, options.datasets, 5)
    results = pd.DataFrame(run_cases(run, wanted, options.output / "runs", options.workers))
    tables = report(results)
    (options.output / "tables.md").write_text(tables, encoding="utf-8")
    draw_first_figure(options.output / "study_1.png", wanted[0]["iterations"])
    print(f"{tables}\nThe tables and the figure are in {options.output}.")


if __name__ == "__main__":
    main()
