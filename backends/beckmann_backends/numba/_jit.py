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
    """Logs, once per process, that our kernels are being compiled and not loaded."""

    told = False

    def on_start(self, compiling: Any) -> None:
        if not self.told and compiling.data["dispatcher"].__module__.startswith(__package__):
            self.told = True
            logging.getLogger("beckmann").info(
                "compiling the fast kernels: this takes about twenty seconds, once per install"
            )

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def _entry(function: F, **options: Any) -> F:
    compiled = numba.njit(nogil=True, **_OPTIONS, **options)(function)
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
    options = {"fastmath": True, "forceinline": True, "no_cpython_wrapper": True}
    return cast(F, numba.njit(**options, **_OPTIONS)(function))


def inlined(function: F) -> F:
    """A helper that calls kernels. As a `helper`, it would have LLVM optimise them once more."""
    return cast(F, numba.njit(inline="always", **_OPTIONS)(function))


@helper
def constant(flag: bool) -> bool:
    """A flag that LLVM folds away, but that Numba does not type its callees anew for."""
    return flag != 0
