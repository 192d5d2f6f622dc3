"""The kinds of file that a report can be."""

from pathlib import Path

from ..errors import InputError

_FORMATS = (".html", ".png", ".pdf", ".svg")


def check_report_name(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"The report's name must end in {', '.join(_FORMATS)}, and {path.name} does not.")
