"""Grids that the caller already holds. No library is imported here: an object brings its own."""

import os
import sys
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from beckmann._base.errors import InputError, NoGridError
from beckmann._base.lazy import computed
from beckmann._raster.placement import Placement, pixels
from beckmann._raster.raster import Raster, colours_of, placement_of
from beckmann._read.cf import netcdf
from beckmann._read.cf import variables as cf
from beckmann._read.cf.coordinates import place
from beckmann._read.dimension import Dimension, packing
from beckmann._read.finish import finished
from beckmann._read.formats import pictures, scans
from beckmann._read.request import Request, named
from beckmann._read.stored import Stored, restore_zeros
from beckmann._read.tables import data_frames
from beckmann.backend._registry import from_device

PATH = str, bytes, os.PathLike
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
    """What messages call a file or an object."""
    if isinstance(x, PATH):
        return os.fsdecode(x)
    if isinstance(x, Raster):
        return x.path
    name = None if is_a(x, "pandas", "DataFrame") else getattr(x, "name", None)
    has_name = is_labelled(x) and isinstance(name, str)
    return f"the {type(x).__name__}" + (f" {name!r}" if has_name else "")


def grid_of(x: Any, dims: Sequence[Hashable], name: str) -> Placement:
    """The grid along some dimensions of a DataArray. Its values are not computed.

    Raises:
        NoGridError: The labels are text, are uneven, or have units that no distance combines.
    """
    axes, beside = [_dimension(x, dim) for dim in dims], _auxiliary(x)
    with named(name):
        if text := [a.name for a in axes if a.labels is not None and a.positions is None]:
            raise NoGridError(
                "the labels of {dim} are no positions; assign it numbers", dim=text[0]
            )
        grid = place(axes, [], cf.mapping_of(_variable(x.variable), beside)) or pixels(len(axes))
    curved = cf.curved(beside, axes, {})
    return replace(grid, shape=tuple(axis.size for axis in axes), path=name, curved=curved)


def load(x: Any, request: Request) -> Raster | Any:
    """The grid or the points in an object, as a copy."""
    name = name_of(x)
    with named(name), np.errstate(all="ignore"):
        found = finished(_stored(data_frames.without_totals(x, name), request), request, name)
    if isinstance(x, Raster) and isinstance(found, Raster):  # It has warned already.
        request.cautions.clear()
        count = found.nodata_cells + x.nodata_cells - int(x.mask.sum())  # Old pickles have no mask.
        return replace(found, nodata_cells=count, _colours=colours_of(x))
    return found


def _stored(x: Any, request: Request) -> Stored:
    if isinstance(x, Raster):
        return _raster(x, request)
    if is_a(x, "xarray", "Dataset"):
        arrays = {str(name): array for name, array in x.items()}
        name = cf.pick({name: _variable(array.variable) for name, array in arrays.items()}, request)
        return _data_array(arrays[name], request, x.variables)
    if is_a(x, "xarray", "DataArray"):
        return _data_array(x, request)
    for kind, reader in _READERS.items():
        if is_a(x, *kind):
            stored = reader(x, request)
            return replace(stored, values=np.array(stored.values))
    return _array(x, request)


def _array(x: Any, request: Request) -> Stored:
    if isinstance(x, list | tuple):
        try:
            x = np.ma.asarray(x)
        except ValueError:
            raise InputError("its rows differ in length; pass a rectangular array") from None
    x = from_device(x)
    if not (hasattr(x, "shape") and hasattr(x, "__array__")):
        raise InputError(
            "it is neither a path nor a grid; pass a file's path, an array or an image"
        )
    if any(np.isnan(n) for n in x.shape):
        raise InputError("its shape is unknown; call its compute_chunk_sizes() first")
    index = request.leading(tuple(x.shape))
    values = _computed(x[index] if index else x)
    return Stored(np.asarray(values), missing=np.ma.getmaskarray(values))


def _computed(x: Any) -> Any:
    """A copy in memory, which keeps any mask."""
    x = from_device(computed("the array", x))
    return x.copy() if np.ma.isMaskedArray(x) else np.asarray(x).copy()


def _raster(x: Raster, request: Request) -> Stored:
    grid, masked = placement_of(x), np.ma.masked_array(x.values, x.mask)
    if grid.names and (request.select or request.frame is not None):
        axes = [
            Dimension(name, size, labels, {"units": x.unit})
            for name, size, labels in zip(grid.names, x.values.shape, x.coordinates, strict=True)
        ]
        array = cf.Variable(grid.names, masked.shape, masked.dtype, {}, lambda i: masked[i].copy())
        return cf.grid(array, axes, {"crs": replace(array, attrs={"crs_wkt": x.crs})}, request)
    if x.unit == "pixel" and not (grid.names or grid.labels or x.origin) and set(x.spacing) == {1}:
        return _array(masked, request)
    request.pick_frame(1)
    request.allow(x.values.shape)
    return Stored(np.array(x.values), grid, missing=x.mask)


def _auxiliary(x: Any, others: Mapping[Hashable, Any] | None = None) -> dict[str, cf.Variable]:
    """The coordinates of a DataArray, and any other variables of its Dataset."""
    return {str(k): _variable(v) for k, v in {**(others or {}), **x.coords.variables}.items()}


def _dimension(x: Any, dim: Hashable) -> Dimension:
    if dim not in x.coords or x.coords[dim].dims != (dim,):
        return Dimension(str(dim), x.sizes[dim])
    labels = np.asarray(x.coords[dim].values)
    if labels.dtype.kind == "O" and all(hasattr(label, "mid") for label in labels):  # Bins.
        labels = np.array([label.mid for label in labels])
    return Dimension(str(dim), x.sizes[dim], labels, x.coords[dim].attrs)


def _variable(x: Any) -> cf.Variable:
    # What xarray has decoded has left the attributes. A valid range stays, in stale units.
    attrs = {key: value for key, value in x.attrs.items() if not str(key).startswith("valid_")}
    if any(x.encoding.get(key) is not None for key in ("_FillValue", "missing_value")):
        attrs.setdefault("_FillValue", np.nan)
    attrs.setdefault("grid_mapping", x.encoding.get("grid_mapping", ""))
    dims = tuple(map(str, x.dims))
    return cf.Variable(dims, x.shape, x.dtype, attrs, lambda i: _computed(x[i].data))


def _data_array(x: Any, request: Request, others: Mapping[Hashable, Any] | None = None) -> Stored:
    axes = [_dimension(x, dim) for dim in x.dims]
    stored = cf.grid(_variable(x.variable), axes, _auxiliary(x, others), request)
    if "add_offset" in x.encoding and stored.values.dtype.kind == "f" and stored.values.ndim:
        restore_zeros(stored.values, *packing(x.encoding), stored.missing)
    return stored
