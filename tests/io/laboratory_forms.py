"""One set of results, as different laboratories and portals write it."""

import numpy as np


def _in_cells(pattern, estimate="{}"):
    def columns(cells, below):
        detected = [estimate.format(cells[0]), *cells[1:]]
        return [["zinc", *np.where(below, [pattern.format(cell) for cell in cells], detected)]]

    return columns


def _flagged(heading, yes, no=""):
    def columns(cells, below):
        return [["zinc", *cells], [heading, *np.where(below, yes, no)]]

    return columns


def _with_limits(blank, heading=None):
    def columns(cells, below):
        found = [["zinc", *np.where(below, blank, cells)], ["zinc_LOD", *np.where(below, cells, "")]]
        return found + ([[heading, *np.where(below, "Not Detected", "")]] if heading else [])

    return columns


# Each takes the numbers as text and the marks of the non-detects, and gives columns that start with their headings.
FORMS = {
    "sign": _in_cells("<{}"),
    "ND and sign": _in_cells("ND<{}"),
    "ND and brackets": _in_cells("ND({})"),
    "letters": _in_cells("{} U", "{} J"),
    "column of letters": _flagged("Qualifier", "U", "J"),
    "column of signs": _flagged("zinc_flag", "<"),
    "column without a telling name": _flagged("k", "<", "="),
    "detect flag": _flagged("detect_flag", "N", "Y"),
    "words and a limit": _with_limits("ND"),
    "blank, condition and limit": _with_limits("", "ResultDetectionConditionText"),
    "zero, condition and limit": _with_limits("0", "Flag"),
}
