"""The package's exceptions, and messages that know which arguments they name."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self


class Argument(NamedTuple):
    """An argument in a message: bare, with the value that is advised, or with `...` for any value."""

    name: str
    value: Any = None

    def __str__(self) -> str:
        if self.value is None:
            return self.name
        return f"{self.name}={'' if self.value is ... else repr(self.value)}"


class Message(str):
    """Text for Python's users that keeps its parts, so that the command can name its flags instead."""

    parts: tuple[str | Argument, ...]

    def __new__(cls, *parts: str | Argument) -> Self:
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(inner for part in parts for inner in getattr(part, "parts", [part]))
        return message

    def spelled(self, spell: Callable[[Argument], str]) -> str:
        return "".join(spell(part) if isinstance(part, Argument) else part for part in self.parts)


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the cause and the cure."""

    def __init__(self, *parts: str | Argument) -> None:
        super().__init__(Message(*parts))


class DataWarning(UserWarning):
    """Something in the data that would spoil the map."""


class NumericalError(ArithmeticError):
    """A covariance matrix could not be factorised. A sampler rejects the proposal and counts it."""


class SingularKnotsError(NumericalError):
    """Knots lie so close together that their covariance matrix is singular."""


class WorkerError(RuntimeError):
    """A worker process died."""
