"""Take note of the warnings that this thread raises, and leave them to go their way.

`warnings.catch_warnings` would not do: it holds them back, and it swaps the handlers of every thread. Instead, the
first of Python's warning filters reads each warning and then does not apply. So a warning is noted even if a later
filter hides it.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class _Thread(threading.local):
    heard: list[str] | None = None
    is_silent = False
    text = ""


_thread, _lock = _Thread(), threading.Lock()


class _Listening(type):
    """A filter first matches a warning's text against a pattern, then its class against a category. This plays both."""

    pattern = "(?!)"  # for libraries that copy the filters to their workers: it matches nothing

    def match(cls, text: str) -> bool:
        _thread.text = str(text)
        return True

    def __subclasscheck__(cls, category: type) -> bool:
        if _thread.heard is None or not issubclass(category, UserWarning):
            return False
        if _thread.text not in _thread.heard:
            _thread.heard.append(_thread.text)
        return _thread.is_silent


class _Listener(Warning, metaclass=_Listening):
    pass


class _NeverRaised(Warning):
    pass


def _listen() -> None:
    """The filter stays for good, since another thread may still need it."""
    listener = ("ignore", _Listener, _Listener, None, 0)
    filters: Any = warnings.filters
    with _lock:
        if filters[:1] != [listener]:
            filters[:] = [listener, *(other for other in filters if other != listener)]
        # Python skips the filters for a warning that it has shown before, unless one was set since.
        warnings.simplefilter("ignore", _NeverRaised, append=True)


@contextmanager
def overheard(*, silent: bool = False) -> Iterator[list[str]]:
    """Yields a list that gains the text of each UserWarning. With `silent`, they go no further."""
    _listen()
    before, heard = (_thread.heard, _thread.is_silent), list[str]()
    _thread.heard, _thread.is_silent = heard, silent
    try:
        yield heard
    finally:
        _thread.heard, _thread.is_silent = before
