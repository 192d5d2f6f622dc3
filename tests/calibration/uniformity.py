"""Are ranks uniform? A test, and a picture."""

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from .replicate import DRAWS


def p_value(ranks):
    """Neyman's smooth test, which looks for a slope (bias), a bowl (wrong spread) and skew."""
    polynomials = np.linalg.qr(np.vander(np.linspace(-1, 1, DRAWS + 1), 4, increasing=True))[0][:, 1:]
    components = polynomials[np.asarray(ranks, dtype=int)].sum(axis=0) * np.sqrt((DRAWS + 1) / len(ranks))
    return stats.chi2.sf(components @ components, 3)


def draw_ranks(tables, path):
    """A histogram for each quantity of each table, against the band that holds 99% of uniform counts."""
    columns, bins = 7, 5
    rows = [-(-table.shape[1] // columns) for table in tables.values()]
    figure = Figure(figsize=(11, 0.95 * sum(rows) + 0.3 * len(rows)), layout="constrained")
    panels = figure.subfigures(len(rows), squeeze=False, height_ratios=np.add(rows, 0.3))[:, 0]
    for panel, count, (title, table) in zip(panels, rows, tables.items(), strict=True):
        panel.suptitle(f"{title}, {len(table)} replicates", fontsize=10, fontweight="bold")
        axes = panel.subplots(count, columns, sharey=True).ravel()
        for ax in axes:
            ax.set_axis_off()
        for ax, (name, ranks) in zip(axes, table.items(), strict=False):
            ax.axhspan(*stats.binom.interval(0.99, len(table), 1 / bins), color="0.85")
            ax.hist(ranks, np.linspace(-0.5, DRAWS + 0.5, bins + 1), rwidth=0.9, alpha=0.75)
            ax.set_title(name, fontsize=8, pad=2)
    figure.savefig(path, dpi=90)
