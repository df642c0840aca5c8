"""Small helpers over the array API.

Inside the solvers every array has one leading batch axis, then the grid axes.
"""

from contextlib import suppress
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = Any
"""An array of any library. The standard has no static type for one."""

Namespace: TypeAlias = Any
"""An array API namespace, by convention named `xp`."""

Field: TypeAlias = tuple[Array, ...]
"""One array for each component of a stencil: a flux, or the gradient of a potential."""

Host: TypeAlias = NDArray[Any]
"""Numbers that steer the solver from the host, usually one per batch item."""


class DeviceBackend(Protocol):
    """A backend on one of its devices, as the layers below the backends see it."""

    @property
    def backend(self) -> Any: ...
    @property
    def device(self) -> Any: ...
    @property
    def key(self) -> tuple[str, str]: ...
    def download(self, x: Array) -> Host: ...
    def send(self, values: Host, dtype: Any) -> Array: ...


def cut(x: Array, axis: int, start: int | None, stop: int | None, step: int | None = None) -> Array:
    """Slice `x` along one non-negative axis."""
    return x[(slice(None),) * axis + (slice(start, stop, step), ...)]


def pad_zeros(xp: Namespace, x: Array, axis: int, before: int, after: int) -> Array:
    """Put zero slices at the ends of one axis."""

    def zeros(count: int) -> Array:
        shape = (*x.shape[:axis], count, *x.shape[axis + 1 :])
        return xp.zeros(shape, dtype=x.dtype, device=device_of(x))

    parts = [zeros(before)] * (before > 0) + [x] + [zeros(after)] * (after > 0)
    return xp.concat(parts, axis=axis) if len(parts) > 1 else x


def device_of(x: Array) -> Any:
    """The device of `x`; None while a compiler traces it."""
    return getattr(x, "device", None)


def grid_axes(x: Array) -> tuple[int, ...]:
    """Every axis but the batch axis."""
    return tuple(range(1, x.ndim))


def total(xp: Namespace, x: Array) -> Array:
    """Sum over the grid so that float32 loses little: pairwise, or one axis at a time."""
    if xp is np and x.flags.c_contiguous:
        return np.add.reduce(x.reshape(len(x), -1), 1)
    for _ in range(1, x.ndim):
        x = xp.sum(x, axis=-1)
    return x


def per_item(xp: Namespace, values: Array, like: Array) -> Array:
    """Shape one value per batch item so that it broadcasts against `like`."""
    return xp.reshape(values, (-1,) + (1,) * (like.ndim - 1))


def along(xp: Namespace, values: Array, axis: int, ndim: int) -> Array:
    """Shape a vector so that it broadcasts along one axis of an `ndim`-dimensional array."""
    return xp.reshape(values, (1,) * axis + (-1,) + (1,) * (ndim - axis - 1))


def constant(xp: Namespace, values: Host, like: Array) -> Array:
    """Send host numbers to the dtype and device of `like`."""
    return send(xp, np.ascontiguousarray(values), dtype=like.dtype, device=device_of(like))


def send(xp: Namespace, values: Host, *, dtype: Any, device: Any) -> Array:
    """Put host numbers on a device. A single one is filled in, which needs no wait."""
    if xp is not np and values.size == 1 and values.dtype.kind == "f":
        with suppress(RuntimeError):  # It overflows, which `asarray` allows.
            return xp.full(values.shape, values.item(), dtype=dtype, device=device)
    return xp.asarray(values, dtype=dtype, device=device)


def scaled(xp: Namespace, x: Array, factor: Host) -> Array:
    """`x` times a host number per item."""
    return x * per_item(xp, constant(xp, factor, x), x)


def indices(xp: Namespace, values: Host, like: Array) -> Array:
    """Send host indices to the device of `like`."""
    return xp.asarray(values.astype(np.int32), device=device_of(like))


def clip(xp: Namespace, x: Array, low: float | None, high: float | None) -> Array:
    """`xp.clip`, through the array's own method where it has one: the wrappers are far slower."""
    return x.clip(low, high) if hasattr(x, "clip") else xp.clip(x, low, high)
