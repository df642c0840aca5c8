"""From what the user passed to two floating arrays of one library, device and grid."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from beckmann._base.arrays import Array, Host, device_of, pad_zeros
from beckmann._base.errors import InputError
from beckmann._base.lazy import computed
from beckmann._base.machine import check_memory, free_memory
from beckmann._base.messages import Message
from beckmann._grid.transfer import resample, restriction
from beckmann.backend._registry import Place, library_of, owner

SINGLE_EPS = 1e-10
"""A rounding unit above this is that of float32 or a half precision; float64's lies below."""
LOW_BITS = 2**12
"""Float64 rounds an integer of 64 bits by less than half of this."""
ITEM_BYTES = 200
"""About how many bytes the result and the bookkeeping take for each item, whatever its grid."""
UNCHECKED_BYTES = 2**26
"""Asking the system for its free memory would slow work that needs less than this."""
FIT = Message(
    "pass `fit='pad'` to add empty cells at the far ends, or `fit='resize'` if they show one area"
)


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The shapes, place and precision of the inputs, which the results take on."""

    names: tuple[str, str]
    """What messages call the two inputs."""
    home: Place
    """The array library and the device of the inputs."""
    batch: tuple[int, ...]
    """The shape of the leading axes, after those of the two inputs are broadcast."""
    grid: tuple[int, ...]
    """The shape of the trailing axes, over which mass moves."""
    batches: tuple[tuple[int, ...], tuple[int, ...]]
    """The batch shapes of `a` and `b` before broadcasting."""
    dtype: str
    """The dtype of the results, which is "float32" or "float64"."""
    eps: float
    """The rounding unit of the less precise input."""
    whole: "tuple[Layout, Host] | None" = None
    """If this is a part of the user's batch: the layout of that, and the items' places in it."""

    def part(self, items: Host) -> "Layout":
        """The layout of some items, along one batch axis."""
        batch = (len(items),)
        return replace(self, batch=batch, batches=(batch, batch), whole=(self, items))

    @property
    def size(self) -> int:
        """The number of pairs."""
        return math.prod(self.batch)

    def handed_back(self, x: Array, work: Place, *, shape: tuple[int, ...]) -> Array:
        """An array from the place of work, in the inputs' library, device and precision."""
        x, xp = self.home.receive(x, work), self.home.backend.xp
        with self.home.scope():
            return xp.astype(xp.reshape(x, shape), getattr(xp, self.dtype), copy=False)

    def item(self, index: int, argument: int | None = None) -> str:
        """Name a batch item for a message, within one argument's own batch if that is given."""
        if self.whole is not None:
            return self.whole[0].item(int(self.whole[1][index]), argument)
        batch = self.batch if argument is None else self.batches[argument]
        if not batch:
            return ""
        where = np.unravel_index(index, self.batch)[-len(batch) :]
        place = tuple(int(i) if n > 1 else 0 for i, n in zip(where, batch, strict=True))
        return f" (batch item {place[0] if len(place) == 1 else place})"

    def label(self, argument: int, index: int) -> str:
        """Name one input's part of a batch item."""
        return self.names[argument] + self.item(index, argument)


def as_array(name: str, x: Any) -> Array:
    """Convert the argument `name` to a real array of its own library. Masked cells become zero."""
    if library_of(x) == "numpy" and type(x) is not np.ndarray:
        if hasattr(x, "toarray"):
            raise TypeError(f"{name} is a sparse matrix; pass {name}.toarray()")
        x = computed(name, x)  # `__array__` would drop its mask.
        try:
            x = np.ma.asarray(x) if isinstance(x, list | tuple) else np.asanyarray(x)
            x = np.asarray(x.filled(0) if isinstance(x, np.ma.MaskedArray) else x)
        except (ValueError, TypeError, RuntimeError) as error:
            raise ValueError(f"{name} is not a rectangular array of numbers: {error}") from error
    xp = owner(x).xp
    if isinstance(x, np.ndarray):
        is_complex, is_real = x.dtype.kind == "c", x.dtype.kind in "biuf"
    else:
        is_complex = xp.isdtype(x.dtype, "complex floating")
        is_real = xp.isdtype(x.dtype, ("bool", "integral", "real floating"))
    if is_complex:
        raise TypeError(f"{name} is complex, but mass is real; pass abs({name}) or its real part")
    if not is_real:
        raise TypeError(f"{name} must be an array of real numbers, but its dtype is {x.dtype}")
    return x


def check_batch(layout: Layout) -> None:
    """Refuse a batch of so many pairs that even their results cannot fit."""
    if (need := ITEM_BYTES * layout.size) > UNCHECKED_BYTES:
        subject = f"{' and '.join(layout.names)}, which broadcast to {layout.size:,} pairs,"
        check_memory(subject, need, free_memory(), remedy="solve fewer at once")


def check_expansion(arrays: Sequence[Array], *, names: str) -> None:
    """Refuse broadcast views that stand for more values than memory holds, beyond any real one."""
    real, views = [0], [0]
    for x in arrays:
        strides = getattr(x, "strides", None) or getattr(x, "stride", tuple)()  # Or PyTorch's.
        is_view = any(step == 0 and n > 1 for step, n in zip(strides, x.shape, strict=False))
        (views if is_view else real).append(8 * math.prod(x.shape))
    if (need := max(views) - max(real)) > UNCHECKED_BYTES:
        subject, remedy = f"the broadcast values of {names}", "pass a part of them at a time"
        check_memory(subject, need, free_memory(), remedy=remedy)


def fit_arrays(arrays: Sequence[Array], fit: str | None, ndim: int | None) -> list[Array]:
    """Pad or resize arrays to one grid, by steps that their library can differentiate."""
    grids = {tuple(x.shape[-(ndim or 0) :]) for x in arrays} if fit else set()
    if len(grids) < 2 or len(set(map(len, grids))) > 1 or any(0 in grid for grid in grids):
        return list(arrays)  # `examine` says what is wrong.
    grid, fitted = tuple(map(max if fit == "pad" else min, *grids)), []
    for x in arrays:
        home, lead = Place(owner(x), device_of(x)), x.ndim - len(grid)
        xp, batch, shape = home.backend.xp, tuple(x.shape[:lead]), tuple(x.shape[lead:])
        if fit == "pad":
            if (need := 16 * math.prod(batch + grid)) > UNCHECKED_BYTES and shape != grid:
                remedy = Message("crop the inputs, or use `fit='resize'`")
                subject = f"the padded inputs, with shape {batch + grid},"
                check_memory(subject, need, home.backend.memory(home.device), remedy=remedy)
            for axis, size in enumerate(grid, lead):
                x = pad_zeros(xp, x, axis, 0, size - x.shape[axis])
        elif shape != grid:
            dtype = xp.float64 if _rounding(home, x) < SINGLE_EPS else xp.float32
            x = xp.reshape(xp.astype(x, dtype, copy=False), (-1, *shape))
            x = xp.reshape(resample(xp, x, restriction(shape, grid, False)), batch + grid)
        fitted.append(x)
    return fitted


def examine(a: Array, b: Array, ndim: int | None, names: tuple[str, str] = ("a", "b")) -> Layout:
    """Check that two arrays from `as_array` make a batch of problems. No value is read."""
    both = " and ".join(names)
    if library_of(a) != library_of(b):
        raise TypeError(
            f"{names[0]} is a {library_of(a)} array and {names[1]} is a {library_of(b)} array "
            "(lists count as numpy); convert one to the other's library"
        )
    if None not in (device_of(a), device_of(b)) and device_of(a) != device_of(b):
        raise ValueError(
            f"{both} are on different devices, {device_of(a)} and {device_of(b)}; "
            "move one to the other's device"
        )
    shapes = tuple(a.shape), tuple(b.shape)
    for name, shape in zip(names, shapes, strict=True):
        if not shape or 0 in shape:
            what = f"empty, with shape {shape}" if shape else "a single number"
            raise ValueError(f"{name} is {what}; pass an array with at least one cell")
        if ndim is None and len(shape) > 3:
            raise InputError(
                "{name} has {count} axes but a grid has at most 3; set `ndim` to the number of "
                "trailing grid axes, such as `ndim=2` for a batch of images",
                name=name,
                count=len(shape),
            )
        if ndim is not None and len(shape) < ndim:
            raise InputError(
                "{name} has shape {shape}, too few axes for `ndim={ndim}`; lower `ndim`",
                name=name,
                shape=shape,
                ndim=ndim,
            )
    grids = [shape[-ndim:] if ndim else shape for shape in shapes]
    if grids[0] != grids[1]:
        raise InputError(
            "{both} must have the same grid shape, got {first} and {second}; "
            + "{fit}, or " * (len(grids[0]) == len(grids[1]))
            + "set `ndim` if the leading axes are a batch",
            both=both,
            first=grids[0],
            second=grids[1],
            fit=FIT,
        )
    batches = shapes[0][: -len(grids[0])], shapes[1][: -len(grids[0])]
    try:
        batch = batches[0] if batches[0] == batches[1] else np.broadcast_shapes(*batches)
    except ValueError:
        raise ValueError(
            f"the batch shapes of {both}, {batches[0]} and {batches[1]}, do not broadcast; "
            "make them equal, or use beckmann.pairwise for all pairs"
        ) from None
    home = Place(owner(a), device_of(a))
    eps = [_rounding(home, x) for x in (a, b)]
    dtype = "float32" if min(eps) > SINGLE_EPS else "float64"
    return Layout(
        names=names,
        home=home,
        batch=batch,
        grid=grids[0],
        batches=batches,
        dtype=dtype,
        eps=max(eps),
    )


def _rounding(home: Place, x: Array) -> float:
    """The rounding unit of an input. Integers count as the device's widest float."""
    if isinstance(x, np.ndarray) and x.dtype == np.float64:  # Asking the namespace is slow.
        return sys.float_info.epsilon
    xp = home.backend.xp
    floating = xp.isdtype(x.dtype, "real floating")
    eps = float(xp.finfo(x.dtype if floating else home.backend.widest_float(home.device)).eps)
    return max(eps, sys.float_info.epsilon)


def deliver(layout: Layout, values: Host) -> Array:
    """Hand NumPy values to the user, in the inputs' library, device and precision."""
    x = layout.home.backend.from_numpy(values.astype(layout.dtype), layout.home.device)
    return x[()] if isinstance(x, np.ndarray) else x


def working_copy(layout: Layout, x: Array, work: Place) -> Array:
    """Bring some of an input to the place of work as floats. Nothing is copied without need."""
    home = layout.home
    xp = home.backend.xp
    wide = work.backend.widest_float(work.device) == work.backend.xp.float64
    dtype = xp.float64 if wide and _rounding(home, x) < SINGLE_EPS else xp.float32
    with home.scope():
        x = xp.astype(x, dtype, copy=False)
    return work.receive(x, home)


def stacked(layout: Layout, x: Array, work: Place, shape: tuple[int, ...]) -> Array:
    """Bring a whole input to the place of work as floats, with the shape (items, *shape)."""
    x, xp = working_copy(layout, x, work), work.backend.xp
    if tuple(x.shape) != layout.batch + layout.grid:
        x = xp.broadcast_to(x, layout.batch + layout.grid)
    return xp.reshape(x, (layout.size, *shape))


def rounded_off(
    layout: Layout, given: tuple[Array, Array], work: Place, shape: tuple[int, ...]
) -> Array | None:
    """The part of a - b that floats lose of wide integers, or None if neither input has those."""
    xp, lost = layout.home.backend.xp, []
    for sign, x in zip((1, -1), given, strict=True):
        if xp.isdtype(x.dtype, "integral") and xp.iinfo(x.dtype).max > LOW_BITS**2:
            with layout.home.scope():
                low, whole = (stacked(layout, part, work, shape) for part in (x % LOW_BITS, x))
            lost.append(sign * ((low - whole % LOW_BITS + LOW_BITS / 2) % LOW_BITS - LOW_BITS / 2))
    return sum(lost) if lost else None
