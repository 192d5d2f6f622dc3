"""How functions are compiled, and where their machine code is kept."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

_Function = TypeVar("_Function", bound=Callable[..., Any])

# No fast-math flag, not even "contract": LLVM would fuse other operations in a cached helper than in a fresh one,
# and a seed's draws would depend on the cache. Hot loops call `simd.multiply_add` themselves.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


@cache
def compiled_sources() -> dict[Path, bytes]:
    """The files whose code or constants may end up in machine code."""
    sources = {path: path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))}
    return {path: text for path, text in sources.items() if re.search(rb"^(@|def )compiled", text, re.M)}


@cache
def _digest() -> str:
    return hashlib.sha256(b"".join(compiled_sources().values())).hexdigest()[:12]


class _Cache(FunctionCache):
    """numba looks only at a function's own file, and would run old code after a change to a helper elsewhere.

    Each version of each signature has its own files here, so neither can two processes swap their entries.
    """

    def _select(self, signature: Any, context: Any) -> None:
        key = repr((signature, context.codegen().magic_tuple())).encode()
        name = f"{self._impl.filename_base}.{_digest()}.{hashlib.sha256(key).hexdigest()[:12]}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, _digest())

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._select(signature, context)
        with suppress(Exception):  # an entry that cannot be read is compiled again
            return super().load_overload(signature, context)

    def save_overload(self, signature: Any, result: Any) -> None:
        self._select(signature, result.target_context)
        with suppress(OSError):  # the folder is full or read-only
            super().save_overload(signature, result)


def compiled(function: _Function) -> _Function:
    """Compile a function that Python calls, and cache it on disk where any folder is writable."""
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError, OSError):
        dispatcher._cache = _Cache(function)
    return cast(_Function, dispatcher)


def compiled_inline(function: _Function) -> _Function:
    """Compile a helper of an inner loop. It must not allocate, so it does no reference counting."""
    options = {"forceinline": True, "_nrt": False, "no_cpython_wrapper": True, **_OPTIONS}
    return cast(_Function, numba.njit(**options)(function))
