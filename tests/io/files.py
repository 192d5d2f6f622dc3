"""Read a file that a test writes, and follow what is said about it."""

import warnings

import xspatialmcmc as xsm
from xspatialmcmc.errors import Argument


def read(folder, content, name="points.csv", **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return xsm.read_points(folder / name, **options)


def said(function, *arguments, **options):
    """The result, and the warnings to the user."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = function(*arguments, **options)
    return result, [warning.message.args[0] for warning in caught if warning.category is UserWarning]


def advice(message, position=0):
    """One of the arguments that a message gives with a value."""
    return dict(
        [
            [part for part in message.parts if isinstance(part, Argument) and part.value not in (None, ...)][
                position
            ]
        ]
    )
