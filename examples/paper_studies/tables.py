"""The studies' results beside the paper's, as Markdown."""

import numpy as np

from . import published

_KNOTS = {"random": "Random", "8": "8 fixed", "14": "14 fixed", "full": "Full"}
_HEADLINE = ("MSPE ALL", "IS ALL")
_CONTRASTS = [(("random", parent), (knots, parent)) for parent in ("NPC", "SPC") for knots in ("8", "14")] + [
    ((knots, "NPC"), (knots, "SPC")) for knots in ("random", "8", "14")
]


def _title(column):
    return f"{_KNOTS[column[0]]} {column[1]}"


def _markdown(header, rows):
    return "\n".join("| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *rows))


def _estimate(values):
    digits = 3 if abs(values.mean()) < 0.5 else 2 if abs(values.mean()) < 20 else 1
    return f"{values.mean():.{digits}f} ± {values.sem():.{digits}f}"


def distance(values, paper):
    """Our mean less the paper's, in standard errors of the difference. Its datasets vary as ours do."""
    return (values.mean() - paper) / (values.std() * np.sqrt(1 / len(values) + 1 / published.DATASETS))


def _score_table(study, runs):
    table = published.TABLES[study]
    rows = [["Datasets", *(str(len(run)) for run in runs.values())]]
    for score, papers in table.items():
        cells = [
            f"{_estimate(run[score])} ({paper:.2f})" if run[score].std() > 0 else f"{paper}"
            for run, paper in zip(runs.values(), papers, strict=True)
        ]
        rows.append([score.replace("knots", "Knots"), *cells])
    for score in _HEADLINE:
        gaps = [distance(run[score], paper) for run, paper in zip(runs.values(), table[score], strict=True)]
        rows.append([f"{score}, z", *(f"{gap:+.1f}" for gap in gaps)])
    return _markdown(["", *map(_title, runs)], rows)


def _paired_table(studies):
    rows = [
        [
            f"{_title(first)} − {_title(second)}",
            *(
                _estimate((runs[first][score] - runs[second][score]).dropna())
                for runs in studies.values()
                for score in _HEADLINE
            ),
        ]
        for first, second in _CONTRASTS
    ]
    return _markdown(["", *(f"Study {study} {score[:-4]}" for study in studies for score in _HEADLINE)], rows)


def report(results):
    studies = {}
    for study, runs in results.groupby("study"):
        runs = runs.set_index("number")
        scores = [name for name in runs if name.startswith(("MSPE", "IS"))]
        runs[scores] *= published.SCALE[study]
        by_column = dict(list(runs.groupby(["model", "parent"])))
        studies[study] = {column: by_column[column] for column in published.columns(study)}
    parts = [
        f"### Study {study}{', scores × 100' if published.SCALE[study] > 1 else ''}\n\n{_score_table(study, runs)}"
        for study, runs in studies.items()
    ]
    return "\n\n".join([*parts, f"### Paired differences, ALL sites\n\n{_paired_table(studies)}"]) + "\n"
