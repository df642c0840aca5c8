"""How the kernels are compiled: serial, without the GIL, and cached where that is possible."""

import hashlib
import inspect
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from beckmann.backend import _control as control

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing. Without reference counts, a slice of an array costs nothing either.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# Enough freedom to vectorise sums, while NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract", "nsz", "arcp"}
_SOURCES = sorted(Path(__file__).parent.rglob("[_a-z]*.py"))  # Not an editor's lock files.
# Kernels may call the functions of the core's control, so its source belongs to theirs.
for _, _function in inspect.getmembers(control, inspect.isfunction):
    register_jitable(**_OPTIONS)(_function)
_SOURCES.append(Path(control.__file__))
_STAMP = hashlib.sha256(b"".join(map(Path.read_bytes, _SOURCES))).digest()


class _Notice(event.Listener):  # type: ignore[misc]
    """A listener that warns once, by the log and so on stderr, that kernels are being compiled."""

    has_logged = False

    def on_start(self, compiling: Any) -> None:
        if not self.has_logged and compiling.data["dispatcher"].__module__.startswith(__package__):
            self.has_logged = True
            logging.getLogger("beckmann").warning(
                "compiling fast kernels that this kind of problem is the first to need; that takes "
                "some seconds, and `beckmann compile` does it ahead for all kinds"
            )

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    """Hand a function to Numba, to be compiled once for each combination of plain types.

    Numba would compile it anew for every literal argument, although LLVM folds those anyway.
    """
    compiled = numba.njit(**_OPTIONS, **options)(function)
    template = compiled.get_call_template
    compiled.get_call_template = lambda kinds, named: template(
        tuple(map(numba.types.unliteral, kinds)), named
    )
    return compiled


def _entry(function: F, **options: Any) -> F:
    """Compile a function that Python can call, with a cache that any change of source ends."""
    compiled = _compile(function, nogil=True, **options)
    with suppress(RuntimeError):  # No cache folder is writable: compile in every process.
        compiled.enable_caching()
        # Numba's own stamp covers the kernel's file, but not the helpers that it inlines.
        index = compiled._cache._cache_file  # noqa: SLF001
        index._source_stamp = index._source_stamp, _STAMP  # noqa: SLF001
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile an entry point whose inputs are known to be finite."""
    return _entry(function, fastmath=True)


def checking_kernel(function: F) -> F:
    """Compile an entry point that may meet NaN or infinity."""
    return _entry(function, fastmath=_REORDER)


def helper(function: F) -> F:
    """Compile a function that kernels call. It is inlined, so constant arguments fold away."""
    return cast(F, _compile(function, fastmath=True, forceinline=True, no_cpython_wrapper=True))
