"""Scratch objects that neither threads nor processes may share."""

import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

_Scratch = TypeVar("_Scratch")


class PerThread(Generic[_Scratch]):
    """Makes its object when a thread first asks, and leaves it behind when pickled."""

    def __init__(self, make: Callable[[], _Scratch]) -> None:
        self._make = make
        self._local = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._make,)

    def get(self) -> _Scratch:
        if not hasattr(self._local, "scratch"):
            self._local.scratch = self._make()
        return self._local.scratch
