"""The base class of backends, and the types that its primitives take.

`Backend(xp)` runs everything through a plain array API namespace. A subclass adds conversions and a
device check, and may replace any primitive with a faster one that gives the same result. The
multilevel driver, the loop and the stopping rules belong to the core alone.

Every array that a primitive sees has one batch axis, then one to three grid axes.
"""

import contextlib
import copy
import importlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from beckmann import _envelope, _machine, _mass, _poisson, _sweep, _transfer
from beckmann._arrays import Array, Field, Host, Namespace
from beckmann._derivative import Derivative
from beckmann._envelope import Move
from beckmann._errors import BackendError
from beckmann._stencil import Stencil
from beckmann._transfer import Taps

__all__ = ["Backend", "BackendError", "Derivative", "Move", "Stencil", "Taps"]


class Backend:
    """An array namespace, its devices and conversions, and the primitives of the solvers."""

    name: str = "array-api"
    """Set from the entry point when the backend is loaded."""

    chunk_cells: ClassVar[int | None] = None
    """On the host, a batch is solved in parts of about this many cells, to stay in the cache."""

    threaded: ClassVar[bool] = False
    """Whether those parts gain from running on several threads."""

    static_shapes: ClassVar[bool] = False
    """Whether a new array shape is costly, so that finished items should stay in their batch."""

    temporaries: ClassVar[int] = 5
    """How many more copies of its state an iteration holds at once, for the memory estimate."""

    threads: int = 1
    """How many threads a primitive may use."""

    def __init__(self, xp: Namespace) -> None:
        self.xp = xp

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "xp": self.xp.__name__}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, xp=importlib.import_module(state["xp"]))

    def with_threads(self, threads: int) -> Self:
        """This backend with another thread count."""
        other = copy.copy(self)
        other.threads = threads
        return other

    # Devices and conversions

    def device(self, requested: Any) -> Any:
        """The device that `requested` names, or the default for None. Raises `BackendError`."""
        try:
            return self.xp.zeros(1, device=requested).device
        except Exception as error:
            raise BackendError(
                f"device={requested!r} cannot be used by the {self.name} backend ({error}); "
                "leave it out, or name a backend that has this device"
            ) from error

    def on_host(self, device: Any) -> bool:
        """Whether arrays on `device` lie in the host's memory, where NumPy can share them."""
        return False

    def memory(self, device: Any) -> int | None:
        """The free bytes on `device`, if known."""
        return _machine.free_memory() if self.on_host(device) else None

    def widest_float(self, device: Any) -> Any:
        """float64 where `device` has it, else float32."""
        floats = self.xp.__array_namespace_info__().dtypes(device=device, kind="real floating")
        return floats.get("float64", self.xp.float32)

    def scope(self, device: Any) -> contextlib.AbstractContextManager[Any]:
        """A context that all work on `device` runs in."""
        return contextlib.nullcontext()

    def differentiate(self, a: Array, b: Array, derivative: Derivative) -> Array:
        """The distance, tied into the library's automatic differentiation if it has any."""
        return derivative.distance(a, b)

    def detach(self, x: Array) -> Array:
        """`x` outside automatic differentiation."""
        return x

    def to_numpy(self, x: Array) -> Host:
        """Hand an array to another backend."""
        return np.from_dlpack(x, device="cpu")

    def from_numpy(self, x: Host, device: Any) -> Array:
        """Take an array from another backend."""
        return self.xp.asarray(x, device=device)

    def to_device(self, x: Array, device: Any) -> Array:
        """Move an array between two of this library's devices."""
        return x.to_device(device)

    def fetch(self, x: Array) -> Host:
        """Read a small array into writeable float64. The solvers synchronise nowhere else."""
        flat = self.xp.reshape(x, (-1,))
        return np.array([float(flat[i]) for i in range(flat.shape[0])]).reshape(x.shape)

    # Primitives

    def survey(self, a: Array, b: Array, dtype: Any) -> Array:
        """Extremes and sums of the inputs: see `beckmann._mass.survey`."""
        return _mass.survey(self.xp, a, b, dtype)

    def difference(self, a: Array, b: Array, ratio: Array, excess: Array) -> tuple[Array, Array]:
        """The scaled difference of the inputs: see `beckmann._mass.difference`."""
        return _mass.difference(self.xp, a, b, ratio, excess)

    def poisson(self, stencil: Stencil, like: Array) -> Callable[[Array], Array]:
        """A solver of K* K x = rhs for arrays like `like`, of any batch size. It may overwrite rhs.

        Where K* K is singular, rhs sums to zero but for rounding, and x is free up to a constant.
        """
        return _poisson.poisson_inverse(self.xp, stencil, like)

    def sweep(self, stencil: Stencil, like: Array) -> Callable[..., tuple[Field, Array, Array]]:
        """The fused pointwise pass, `beckmann._sweep.sweep` from `z` on. It may overwrite z."""
        return partial(_sweep.sweep, self.xp, stencil)

    def resample(self, x: Array, taps: Sequence[Taps | None]) -> Array:
        """Carry an array between two levels: see `beckmann._transfer.resample`."""
        return _transfer.resample(self.xp, x, taps)

    def envelope(self, x: Array, moves: Sequence[Move]) -> Array:
        """The lower Lipschitz envelope: see `beckmann._envelope.lower_envelope`."""
        return _envelope.lower_envelope(self.xp, x, moves)
