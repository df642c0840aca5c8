"""Grids that the caller already holds. No library is imported here: an object brings its own."""

import dataclasses
import sys
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from beckmann._base.lazy import computed
from beckmann._raster.raster import Raster, stated
from beckmann._read.cf import netcdf
from beckmann._read.cf import variables as cf
from beckmann._read.cf.coordinates import place
from beckmann._read.cf.dimension import Dimension, packing
from beckmann._read.formats import pictures, scans
from beckmann._read.placement import Placement
from beckmann._read.request import Refusal, Request, named
from beckmann._read.stored import Stored, located, restore_zeros
from beckmann._read.tables import data_frames
from beckmann.backend._registry import from_device

_PICTURE = ("PIL.Image", "Image")
_READERS = {
    ("pandas", "Series"): data_frames.from_series,
    ("pandas", "DataFrame"): data_frames.from_frame,
    ("netCDF4", "Variable"): netcdf.from_variable,
    ("nibabel.spatialimages", "SpatialImage"): scans.from_image,
    _PICTURE: pictures.from_image,
}
_LABELLED = {("xarray", "DataArray"), *_READERS} - {_PICTURE}


def is_a(x: object, module: str, name: str) -> bool:
    """`isinstance`, for a class whose module may not have been imported."""
    return isinstance(x, getattr(sys.modules.get(module), name, ()))


def is_labelled(x: object) -> bool:
    """Whether an object can say where its cells are."""
    return isinstance(x, Raster) or any(is_a(x, *kind) for kind in _LABELLED)


def is_picture(x: object) -> bool:
    """Whether an object is a PIL image."""
    return is_a(x, *_PICTURE)


def name_of(x: object) -> str:
    """What messages call an object."""
    if isinstance(x, Raster):
        return x.path
    name = None if is_a(x, "pandas", "DataFrame") else getattr(x, "name", None)
    has_name = is_labelled(x) and isinstance(name, str)
    return f"the {type(x).__name__}" + (f" {name!r}" if has_name else "")


def grid_of(x: Any, dims: Sequence[Hashable], name: str) -> Raster:
    """The grid along some dimensions of a DataArray, with dummy values. Nothing is computed.

    Raises:
        ValueError: The labels are text, are uneven, or have units that no distance combines.
    """
    axes = [_dimension(x, dim) for dim in dims]
    if text := [a.name for a in axes if a.labels is not None and a.positions is None]:
        raise ValueError(f"{name}: the labels of {text[0]} are no positions; assign it numbers")
    with named(name):
        placement = place(axes, [], _mapping(x))
    return located(np.broadcast_to(0.0, [axis.size for axis in axes]), placement, name)


def load(x: Any, request: Request) -> Stored:
    """The grid in an object, as a copy."""
    if isinstance(x, Raster):
        return _raster(x, request)
    if is_a(x, "xarray", "Dataset"):
        arrays = {str(name): array for name, array in x.items()}
        name = cf.pick({name: _variable(array) for name, array in arrays.items()}, request)
        return _data_array(arrays[name], request, x.variables)
    if is_a(x, "xarray", "DataArray"):
        return _data_array(x, request)
    for kind, reader in _READERS.items():
        if is_a(x, *kind):
            stored = reader(x, request)
            return dataclasses.replace(stored, values=np.array(stored.values))
    return _array(x, request)


def _array(x: Any, request: Request) -> Stored:
    if isinstance(x, list | tuple):
        try:
            x = np.ma.asarray(x)
        except ValueError:
            raise Refusal("its rows differ in length; pass a rectangular array") from None
    x = from_device(x)
    if not (hasattr(x, "shape") and hasattr(x, "__array__")):
        raise Refusal("it is neither a path nor a grid; pass a file's path, an array or an image")
    if any(np.isnan(n) for n in x.shape):
        raise Refusal("its shape is unknown; call its compute_chunk_sizes() first")
    index = request.leading(tuple(x.shape))
    values = _computed(x[index] if index else x)
    return Stored(np.asarray(values), missing=np.ma.getmaskarray(values))


def _computed(x: Any) -> Any:
    """A copy in memory, which keeps any mask."""
    x = from_device(computed("the array", x))
    return x.copy() if np.ma.isMaskedArray(x) else np.asarray(x).copy()


def _raster(x: Raster, request: Request) -> Stored:
    own, masked = stated(x), np.ma.masked_array(x.values, x.mask)
    if own.names and (request.select or request.frame is not None):
        axes = [
            Dimension(name, size, labels, {"units": x.unit})
            for name, size, labels in zip(own.names, x.values.shape, x.coordinates, strict=True)
        ]
        array = cf.Variable(own.names, masked.shape, masked.dtype, {}, lambda i: masked[i].copy())
        return cf.grid(array, axes, {"crs_wkt": x.crs}, request)
    if x.unit == "pixel" and not (own.names or own.labels or x.origin) and set(x.spacing) == {1}:
        return _array(masked, request)
    request.pick_frame(1)
    request.allow(x.values.shape)
    placement = Placement(x.spacing, x.unit, x.origin, **own._asdict())
    return Stored(np.array(x.values), placement, missing=x.mask)


def _dimension(x: Any, dim: Hashable) -> Dimension:
    if dim not in x.coords or x.coords[dim].dims != (dim,):
        return Dimension(str(dim), x.sizes[dim])
    labels = np.asarray(x.coords[dim].values)
    if labels.dtype.kind == "O" and all(hasattr(label, "mid") for label in labels):  # Bins.
        labels = np.array([label.mid for label in labels])
    return Dimension(str(dim), x.sizes[dim], labels, x.coords[dim].attrs)


def _mapping(x: Any, others: Mapping[Hashable, Any] | None = None) -> Mapping[str, Any] | None:
    """The attributes of the grid mapping, which rioxarray keeps as a coordinate."""
    named = str(x.attrs.get("grid_mapping") or x.encoding.get("grid_mapping") or "")
    known = {**(others or {}), **x.coords.variables}
    names = (named.partition(":")[0], "spatial_ref", "crs")
    return next((known[name].attrs for name in names if name in known), None)


def _variable(x: Any) -> cf.Variable:
    # What xarray has decoded has left the attributes. A valid range stays, in stale units.
    attrs = {key: value for key, value in x.attrs.items() if not str(key).startswith("valid_")}
    if any(x.encoding.get(key) is not None for key in ("_FillValue", "missing_value")):
        attrs.setdefault("_FillValue", np.nan)
    dims = tuple(map(str, x.dims))
    return cf.Variable(dims, x.shape, x.dtype, attrs, lambda i: _computed(x.variable[i].data))


def _data_array(x: Any, request: Request, others: Mapping[Hashable, Any] | None = None) -> Stored:
    axes = [_dimension(x, dim) for dim in x.dims]
    stored = cf.grid(_variable(x), axes, _mapping(x, others), request)
    if "add_offset" in x.encoding and stored.values.dtype.kind == "f" and stored.values.ndim:
        restore_zeros(stored.values, *packing(x.encoding), stored.missing)
    return stored
