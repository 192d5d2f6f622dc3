"""A word to the user while a first run waits for the compiler."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from numba.core import event


class _Notice(event.Listener):
    is_given = False  # in this process

    def on_start(self, started: event.Event) -> None:
        if not _Notice.is_given:
            _Notice.is_given = True
            print(
                "Compiling for this machine, which takes 10 to 30 seconds. Later runs skip this.",
                file=sys.stderr,
            )

    def on_end(self, ended: event.Event) -> None:
        pass


@contextmanager
def saying_when_compiling(speaks: bool) -> Iterator[None]:
    with event.install_listener("numba:compile", _Notice()) if speaks else nullcontext():
        yield
