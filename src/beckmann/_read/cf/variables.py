"""Variables under the CF conventions, whichever of NetCDF, HDF5, Zarr and xarray holds them."""

import contextlib
import posixpath
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beckmann._read.cf.coordinates import place
from beckmann._read.cf.dimension import Dimension, packing
from beckmann._read.cf.selection import choose
from beckmann._read.request import Request, Shape
from beckmann._read.stored import Stored, matches, require_real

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
    axes = [
        _dimension(dim, size, _nearest(variables, path, dim))
        for dim, size in zip(variable.dims, variable.shape, strict=True)
    ]
    names = [*_words(variable.attrs.get("grid_mapping", ""))[:1], "spatial_ref"]
    mapping = next((v.attrs for name in names if (v := _nearest(variables, path, name))), None)
    return grid(variable, axes, mapping, request)


def grid(
    variable: Variable,
    axes: Sequence[Dimension],
    mapping: Mapping[str, Any] | None,
    request: Request,
) -> Stored:
    """Choose, place and unpack."""
    require_real(variable.dtype)
    index = choose(axes, request.for_windows)
    kept = [axis for axis, i in zip(axes, index, strict=True) if isinstance(i, slice)]
    placement = place(kept, request.cautions, mapping)
    sizes = zip(variable.chunks or (), index, strict=False)
    chunks = tuple(n for n, i in sizes if isinstance(i, slice))
    if part := request.part(tuple(axis.size for axis in kept), chunks or None):
        within = iter(part)
        index = tuple(next(within) if isinstance(i, slice) else i for i in index)
    fetched = variable.fetch(index)
    values = np.asarray(fetched)
    if str(variable.attrs.get("_Unsigned", "")).lower() == "true" and values.dtype.kind == "i":
        values = values.view(values.dtype.str.replace("i", "u"))
    scale, offset = packing(variable.attrs)
    missing = _missing(variable, values) | np.ma.getmask(fetched)
    dry = variable.attrs.get(UNDETECTED)
    return Stored(values, placement, missing=missing, scale=scale, offset=offset, undetected=dry)


def _words(attribute: object) -> list[str]:
    return str(attribute).replace(":", " ").split()


def _nearest(variables: Mapping[str, Variable], path: str, name: str) -> Variable | None:
    """The variable of this name in the group of `path`, or else in a group above it."""
    groups = path.split("/")[:-1]
    paths = ("/".join([*groups[:depth], name]) for depth in range(len(groups), -1, -1))
    return next((variables[p] for p in paths if p in variables), None)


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
