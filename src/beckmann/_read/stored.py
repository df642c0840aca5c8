"""From the numbers in a file to mass: no-data, colour, scale, inversion, clip and alpha."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beckmann._base.errors import ChoiceError, InputError
from beckmann._base.text import dimensions, listing
from beckmann._raster.placement import Placement, pixels
from beckmann._raster.raster import Raster, raster_on
from beckmann._read.request import Request, Shape

_WEIGHTS = (299, 587, 114)  # ITU-R BT.601, whole so that greys keep their value exactly.
LUMINANCE = np.array(_WEIGHTS) / 1000


@dataclass
class Stored:
    """One grid as its file stores it, with what the file says of the numbers' meaning."""

    values: NDArray[Any]
    placement: Placement | None = None
    colour: bool = False
    """Whether a last axis holds red, green and blue."""
    white: float | None = None
    """The stored value of full brightness, where the format has one."""
    min_is_white: bool = False
    opacity: NDArray[Any] | None = None
    """From 0 to 1."""
    missing: NDArray[np.bool_] | np.bool_ = np.False_
    """The cells that the file itself marks as no-data. False stands for none."""
    scale: float = 1.0
    offset: float = 0.0
    undetected: float | None = None
    """The stored value of cells that were measured and found empty, which are not no-data."""

    def hide_value(self, marker: float) -> None:
        """Mark the cells that hold a no-data value, in all channels if they have a colour."""
        marked = matches(self.values, marker)
        self.missing = self.missing | (marked.all(axis=-1) if self.colour else marked)


@dataclass(kw_only=True)
class Large(Stored):
    """A grid that is still on disk. Its `values` are a dummy of the right shape."""

    part: Callable[[tuple[slice, ...]], Stored]
    """Reads a window of it. Several threads may call this at once."""
    chunks: Shape | None = None
    """The shape of the pieces that the file decodes at once, if they are not rows."""


@dataclass(kw_only=True)
class Scattered(Stored):
    """Points. The `values`, in which no-data is sought, are the weights or else the coordinates."""

    places: NDArray[Any]
    unit: str


def require_real(dtype: np.dtype[Any]) -> None:
    """Refuse what cannot be mass."""
    if dtype.kind == "c":
        raise InputError(
            "its values are complex, but mass is real; save their modulus or real part"
        )
    if dtype.kind == "O":
        raise InputError("it holds pickled objects, which are never loaded; save a numeric array")
    if dtype.kind not in "biuf":
        raise InputError(
            "its values are of type {dtype}, not numbers; save a plain numeric array", dtype=dtype
        )


def matches(values: NDArray[Any], marker: float) -> NDArray[np.bool_]:
    """The cells that hold a no-data value, allowing for how it was rounded and printed."""
    if math.isnan(marker):
        return np.isnan(values)
    if values.dtype.kind != "f" or math.isinf(marker):
        return values == marker
    # The ends of the float ranges are common markers, and are quoted to any number of digits.
    for end in (float(np.finfo(np.float32).max), float(np.finfo(np.float64).max)):
        if abs(abs(marker) / end - 1) < 2e-3:
            return np.abs(values / np.float64(math.copysign(end, marker)) - 1) < 2e-3
    found = values == np.float64(marker)
    for narrow in (np.float32(marker), values.dtype.type(marker)):
        if np.isfinite(narrow) and narrow != 0:
            found |= values == narrow
    return found


def restore_zeros(
    values: NDArray[Any], step: float, offset: float, missing: NDArray[np.bool_] | np.bool_
) -> None:
    """Set to 0, in place, what packing in steps of `step` has left just below it.

    The code nearest to zero is under half a step away, and the offset is often a float32.
    A field with lower values is signed, and stays as it is.
    """
    error = max(abs(step) / 2, 2 * float(np.finfo(np.float32).eps) * abs(offset))
    if step:
        error = min(error, abs(step))
    below = (values < 0) & ~missing
    if (values[below] > -error).all():
        values[below] = 0


def upright(array: NDArray[Any], orientation: int, row: int = 0) -> NDArray[Any]:
    """Turn an image as its EXIF or TIFF orientation says. `row` is the axis of its rows."""
    if orientation in (5, 6, 7, 8):
        array = array.swapaxes(row, row + 1)
    if orientation in (3, 4, 7, 8):
        array = np.flip(array, row)
    if orientation in (2, 3, 6, 7):
        array = np.flip(array, row + 1)
    return array


def to_raster(stored: Stored, request: Request, path: str) -> Raster:
    """Apply what the file declares and what the caller asks."""
    if request.select:
        raise ChoiceError(
            "it has no named dimensions, so no {names} to select; omit `select=`, and pick with "
            "`frame=` or `variable=`",
            names=listing(list(request.select)),
        )
    values = stored.values
    require_real(values.dtype)
    if values.ndim == 0 or values.size == 0:
        what = f"an empty array ({dimensions(values.shape)})" if values.ndim else "a single number"
        raise InputError("it holds {what}; save a grid of one to three axes", what=what)
    single = values.dtype.kind == "f" and values.dtype.itemsize == 4
    for marker in request.nodata:
        stored.hide_value(marker)
    missing = empty = stored.missing
    if stored.undetected is not None:
        empty = missing | matches(values, stored.undetected)

    if stored.colour:
        red, green, blue = (w * values[..., i].astype(np.float64) for i, w in enumerate(_WEIGHTS))
        values = (red + green + blue) / 1000
    white = stored.white
    if (stored.scale, stored.offset) != (1, 0):
        step = stored.scale if values.dtype.kind in "iu" else 0.0
        values, white = values.astype(np.float64) * stored.scale + stored.offset, None
        restore_zeros(values, step, stored.offset, empty)
    if request.invert != stored.min_is_white:
        values = values.astype(np.float64)
        if white is None:
            white = values.max(where=np.isfinite(values) & ~empty, initial=-np.inf)
        values = white - values
    if request.clip is not None:
        values = np.maximum(values if single else values.astype(np.float64), request.clip)
        values -= request.clip
    if stored.opacity is not None and (stored.opacity != 1).any():
        values = np.where(stored.opacity == 0, 0, values * stored.opacity)

    if values.dtype.kind == "f":
        dtype = np.dtype(np.float32 if single else np.float64)
    else:
        dtype = np.dtype(np.uint8) if values.dtype.kind == "b" else values.dtype.newbyteorder("=")
    values = np.require(values, dtype, ["C", "W", "A", "E"])
    values[empty] = 0
    raster, count = located(values, stored.placement, path), int(np.count_nonzero(missing))
    return replace(raster, nodata_cells=count, _missing=np.asarray(missing)) if count else raster


def located(values: NDArray[Any], placement: Placement | None, path: str) -> Raster:
    """Values on their grid, which is one of pixels if nothing places it."""
    return raster_on(placement or pixels(values.ndim), values, path)
