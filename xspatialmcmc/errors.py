"""The package's exceptions and warnings, and messages that know which arguments they name."""

import inspect
import pickle
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, Self

WARNINGS_TOPIC = "xspatialmcmc_warnings"  # the annotation of a Dask task that says where its warnings go

# Each open record of warnings, the innermost first, and whether it holds them back.
_records: ContextVar[tuple[tuple[list[Warning], bool], ...]] = ContextVar("records", default=())


class Argument(NamedTuple):
    """An argument in a message: bare, with the value that is advised, or with `...` for any value."""

    name: str
    value: Any = None

    def __str__(self) -> str:
        if self.value is None:
            return self.name
        return f"{self.name}={'' if self.value is ... else repr(self.value)}"


class Either(str):
    """Words for Python's users, with others for the command's."""

    command: str

    def __new__(cls, python: str, command: str = "") -> Self:
        either = super().__new__(cls, python)
        either.command = command
        return either


class Message(str):
    """Text for Python's users that keeps its parts, so that the command can name its flags instead."""

    parts: tuple[str | Argument, ...]

    def __new__(cls, *parts: str | Argument) -> Self:
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(inner for part in parts for inner in getattr(part, "parts", [part]))
        return message

    def spelled(self, spell: Callable[[Argument], str]) -> str:
        """For the command's users."""
        return "".join(
            spell(part) if isinstance(part, Argument) else part.command if isinstance(part, Either) else part
            for part in self.parts
        )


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


def dask_worker() -> Any:
    """The worker of a cluster, if this thread is running one of its tasks."""
    distributed = sys.modules.get("distributed")
    if distributed is None or not hasattr(distributed.worker.thread_state, "execution_state"):
        return None
    return distributed.get_worker()


def _send_to_client(warning: Warning, worker: Any) -> None:
    """To the topic that the task was annotated with, or else to every client, as `distributed.warn` does it."""
    task = worker.state.tasks.get(worker.get_current_task())
    if topic := (getattr(task, "annotations", None) or {}).get(WARNINGS_TOPIC):
        worker.log_event(topic, pickle.dumps(warning))
    else:
        sys.modules["distributed"].warn(str(warning), type(warning))


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Every warning of the package goes through here. It points at the line that called the package."""
    warning = category(message)
    for record, is_silent in _records.get():
        record.append(warning)
        if is_silent:
            return
    if worker := dask_worker():
        return _send_to_client(warning, worker)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in (__package__, "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


@contextmanager
def recorded_warnings(*, silent: bool = False) -> Iterator[list[Warning]]:
    """Yields a list that gains this thread's warnings, even those that a filter hides. `silent` holds them back.

    `warnings.catch_warnings` would swap the handlers of every thread.
    """
    record: list[Warning] = []
    token = _records.set(((record, silent), *_records.get()))
    try:
        yield record
    finally:
        _records.reset(token)
