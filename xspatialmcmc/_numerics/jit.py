"""How functions are compiled, and where their machine code is kept.

A first run waits for the compiler, so compiled code keeps to loops over scalars and vectors. The Python function
that calls it allocates its outputs and scratch arrays. NumPy's functions, slice assignments and lists are avoided,
because numba compiles its own version of each, and a slice assignment alone costs seconds for its error message.
"""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite.binding import llvm_version_info
from numba.core import compiler, types
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

_Function = TypeVar("_Function", bound=Callable[..., Any])

# No fast-math flag, not even "contract": LLVM would fuse other operations in a cached helper than in a fresh one,
# and a seed's draws would depend on the cache. Hot loops call `simd.multiply_add` themselves.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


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


def _cached(function: _Function, **options: Any) -> _Function:
    dispatcher: Any = numba.njit(**_OPTIONS, **options)(function)
    with suppress(RuntimeError, OSError):
        dispatcher._cache = _Cache(function)
    return cast(_Function, dispatcher)


def compiled(function: _Function) -> _Function:
    """Compile a function that Python calls, and cache it on disk where any folder is writable."""
    return _cached(function)


def compiled_in_place(function: _Function) -> _Function:
    """Like `compiled`, for a function that only fills its caller's arrays.

    It cannot allocate, so it needs no reference counting, and compiles sooner.
    """
    return _cached(function, _nrt=False)


class _HelperLibrary(JITCodeLibrary):
    """A helper's LLVM code, which is optimised and turned into machine code only as a part of its callers.

    numba would first do both for the helper alone, and never run the result.
    """

    def _optimize_final_module(self) -> None:
        # With the older LLVM of numba 0.61, the kernel runs at half its speed unless each helper is optimised first.
        if llvm_version_info < (20,):
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _general(kind: Any) -> Any:
    """One type for all signed integers, constant or not, so that a helper is not compiled again for each."""
    kind = types.unliteral(kind)
    return types.intp if kind in types.signed_domain else kind


def _register_helper(function: Callable[..., Any], inline: bool) -> None:
    """Tell numba how to type and to emit a call of a plain Python function."""

    @cache
    def specialize(arguments: tuple[Any, ...]) -> Any:
        flags: Any = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt = False
        flags.error_model = _OPTIONS["error_model"]
        flags.forceinline = inline
        typing, target = cpu_target.typing_context, cpu_target.target_context
        library = _HelperLibrary(target.codegen(), function.__qualname__)
        return compiler.compile_extra(typing, target, function, arguments, None, flags, {}, library)

    class Call(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            return None if keywords else specialize(tuple(map(_general, arguments))).signature

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = specialize(signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, values)

    infer_global(function, types.Function(Call))
    lower_builtin(function, types.VarArg(types.Any))(emit)


def compiled_inline(function: _Function) -> _Function:
    """Let compiled code call this function, which is copied into each place that calls it.

    It takes its arguments by position. It must not allocate, so it does no reference counting.
    """
    _register_helper(function, inline=True)
    return function


def compiled_helper(function: _Function) -> _Function:
    """Like `compiled_inline`, for a function that does enough work to repay a call, and so need not be copied."""
    _register_helper(function, inline=False)
    return function
