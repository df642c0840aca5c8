"""Variables under the CF conventions, whichever of NetCDF, HDF5, Zarr and xarray holds them."""

import contextlib
import posixpath
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beckmann._raster.placement import pixels
from beckmann._read.cf.coordinates import place
from beckmann._read.dimension import Dimension, packing
from beckmann._read.request import Request, Shape
from beckmann._read.selection import choose
from beckmann._read.stored import Large, Stored, matches, require_real

_LINKS = ("bounds", "climatology", "coordinates", "grid_mapping", "ancillary_variables")
UNDETECTED = "beckmann:undetected"
"""Our attribute for `Stored.undetected`, for which CF has none."""


@dataclass(frozen=True)
class Variable:
    """An array that is not yet read."""

    dims: tuple[str, ...]
    shape: Shape
    dtype: np.dtype[Any]
    attrs: Mapping[str, Any]
    fetch: Callable[[Any], Any]
    """From an index to the numbers as stored, in an array that may be overwritten."""
    default_fill: float | None = None
    """What the format puts in cells never written, if that marks them as no-data."""
    chunks: Shape | None = None


def unnamed(ndim: int) -> tuple[str, ...]:
    """What `select` calls dimensions that have no names."""
    return tuple(f"dim_{i}" for i in range(ndim))


def pick(variables: Mapping[str, Variable], request: Request) -> str:
    """The path of the variable to read. Those that only describe others are no candidates."""
    linked = {w for v in variables.values() for k in _LINKS for w in _words(v.attrs.get(k, ""))}
    linked |= {dim for v in variables.values() for dim in v.dims}
    auxiliary = [
        path
        for path in variables
        if posixpath.basename(path) in linked or path.endswith(("_bnds", "_bounds"))
    ]
    shapes = {path: v.shape for path, v in variables.items() if v.dtype.kind in "biufc"}
    if (path := (request.variable or "").lstrip("/")) in shapes:
        return path
    return request.pick_variable(shapes, auxiliary)


def load(variables: Mapping[str, Variable], path: str, request: Request) -> Stored:
    """One grid of the variable at `path`, with its axes in the stored order."""
    variable = variables[path]
    # A name means the variable in the same group, or else in the nearest group above it.
    above = (x for x in variables if path.startswith(x.rpartition("/")[0] + "/" * ("/" in x)))
    beside = {posixpath.basename(x): variables[x] for x in sorted(above, key=len)}
    pairs = zip(variable.dims, variable.shape, strict=True)
    axes = [_dimension(dim, size, beside.get(dim)) for dim, size in pairs]
    return grid(variable, axes, beside, request)


def grid(
    variable: Variable, axes: Sequence[Dimension], beside: Mapping[str, Variable], request: Request
) -> Stored:
    """Choose, place and unpack a grid. `beside` has the variables that may describe it, by name."""
    require_real(variable.dtype)
    index = choose(axes, request)
    is_kept = [isinstance(i, slice) for i in index]
    kept = list(compress(axes, is_kept))
    shape = tuple(axis.size for axis in kept)
    placement = place(kept, request.cautions, mapping_of(variable, beside))

    def part(window: Sequence[slice]) -> Stored:
        within = iter(window)
        fetched = variable.fetch(tuple(next(within) if isinstance(i, slice) else i for i in index))
        return replace(_unpacked(variable, fetched), placement=placement)

    if request.is_large(shape):
        chunks = tuple(compress(variable.chunks or (), is_kept))
        return Large(np.broadcast_to(0, shape), placement, part=part, chunks=chunks)
    if (cells := curved(beside, kept, dict(zip(variable.dims, index, strict=True)))) is not None:
        placement = replace(placement or pixels(len(shape)), curved=cells)
    return part([slice(None)] * len(shape))


def _unpacked(variable: Variable, fetched: Any) -> Stored:
    """Some numbers of a variable, with what its attributes say of them."""
    values = np.asarray(fetched)
    if str(variable.attrs.get("_Unsigned", "")).lower() == "true" and values.dtype.kind == "i":
        values = values.view(values.dtype.str.replace("i", "u"))
    scale, offset = packing(variable.attrs)
    missing = _missing(variable, values) | np.ma.getmask(fetched)
    dry = variable.attrs.get(UNDETECTED)
    return Stored(values, missing=missing, scale=scale, offset=offset, undetected=dry)


def mapping_of(variable: Variable, beside: Mapping[str, Variable]) -> Mapping[str, Any]:
    """The attributes of a variable's grid mapping, under its stated name or a usual one."""
    names = *_words(variable.attrs.get("grid_mapping", ""))[:1], "spatial_ref", "crs"
    return next((beside[name].attrs for name in names if name in beside), {})


def curved(
    beside: Mapping[str, Variable], axes: Sequence[Dimension], index: Mapping[str, int | slice]
) -> NDArray[Any] | None:
    """The longitude and latitude of each cell, if auxiliary variables list them. Shape (2, *grid).

    `index` has the layer that is read along each dimension that is not among the grid's `axes`.
    """
    found, names = dict[str, NDArray[Any]](), [axis.name for axis in axes]
    for name, x in beside.items():
        own = [dim for dim in x.dims if dim in names]
        angle = Dimension(name, 0, attrs=x.attrs).angle
        spans = len(own) >= min(len(names), 2) and {*x.dims} <= {*names, *index}
        if angle and spans and name not in names and x.dtype.kind in "iuf":
            stored = _unpacked(x, x.fetch(tuple(index.get(dim, slice(None)) for dim in x.dims)))
            degrees = np.where(stored.missing, np.nan, stored.values * stored.scale + stored.offset)
            degrees = np.degrees(degrees) if "rad" in str(x.attrs.get("units")) else degrees
            order = [own.index(dim) for dim in names if dim in own]
            spread = tuple(slice(None) if dim in own else None for dim in names)
            found.setdefault(angle, degrees.transpose(order)[spread])
    if len(found) < 2:
        return None
    return np.broadcast_to([found["x"], found["y"]], (2, *(axis.size for axis in axes)))


def _words(attribute: object) -> list[str]:
    return str(attribute).replace(":", " ").split()


def _dimension(name: str, size: int, coordinate: Variable | None) -> Dimension:
    if coordinate is None or (coordinate.dims[:1], coordinate.shape[:1]) != ((name,), (size,)):
        return Dimension(name, size)
    if len(coordinate.shape) == 1:
        return Dimension(name, size, np.asarray(coordinate.fetch(slice(None))), coordinate.attrs)
    if len(coordinate.shape) == 2 and coordinate.dtype == "S1":  # Classic NetCDF's text.
        words = [b"".join(row) for row in coordinate.fetch(slice(None))]
        return Dimension(name, size, np.array(words))
    return Dimension(name, size)


def _missing(variable: Variable, values: NDArray[Any]) -> NDArray[np.bool_]:
    """The cells that are fill, missing or outside the valid range."""

    def declared(name: str) -> list[float]:
        marks = np.ravel(variable.attrs.get(name, []))
        if marks.dtype.kind not in "biuf":  # Text, which may spell a number, as "-999" does.
            spelled = []
            for word in " ".join(map(str, marks)).split():
                with contextlib.suppress(ValueError):
                    spelled.append(float(word.rstrip(",")))
            return spelled
        if name.startswith("valid") and marks.dtype.kind == "f" and values.dtype.kind != "f":
            scale, offset = packing(variable.attrs)  # A range of another type is in unpacked units.
            return [float(np.round((float(mark) - offset) / scale)) for mark in marks]
        if (marks.dtype.kind, values.dtype.kind) in (("i", "u"), ("f", "f")):
            marks = marks.astype(values.dtype)
        return [float(mark) for mark in marks]

    fill = declared("_FillValue")
    if not fill and variable.default_fill is not None:
        fill = [variable.default_fill]
    missing = np.zeros(values.shape, bool)
    for marker in fill + declared("missing_value"):
        missing |= matches(values, marker)
    for low in declared("valid_range")[:1] or declared("valid_min"):
        missing |= values < low
    for high in declared("valid_range")[1:] or declared("valid_max"):
        missing |= values > high
    return missing
