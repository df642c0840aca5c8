"""From a file to a grid of masses with its cell sizes."""

import contextlib
import dataclasses
import operator
import os
import threading
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from beckmann._base.errors import SphereWarning
from beckmann._raster.projection import sky_projection
from beckmann._raster.raster import MAX_CELLS, Raster
from beckmann._read import objects
from beckmann._read.request import DECIMALS, TABLES, Request, named
from beckmann._read.stored import to_raster

__all__ = ["DECIMALS", "MAX_CELLS", "TABLES", "Raster", "read"]

# Warning filters belong to the whole process, and the NetCDF library is not thread-safe.
_LOCK = threading.Lock()


def read(
    path: str | os.PathLike[str] | Any,
    *,
    variable: str | None = None,
    frame: int | None = None,
    select: Mapping[str, object] | None = None,
    nodata: float | None = None,
    invert: bool = False,
    table: str | None = None,
    decimal: str | None = None,
    max_cells: int = MAX_CELLS,
) -> Raster:
    """Read an image, raster, volume or table. The result unpacks as `values, spacing`.

    Args:
        path: The file. Its content tells the format, and it may be gzipped. Or an object: an
            array (plain, masked or Dask), `Raster`, DataArray, Dataset, Series, DataFrame, PIL
            or nibabel image, or netCDF4 variable, which is left as it is.
        variable: The array in a Dataset or a .npz, .mat, NetCDF, HDF5 or Zarr file, the value
            column of a long table, a workbook's "sheet" or "sheet/column", or the number of a TIFF
            channel.
        frame: The index, from 0, along a stack, an animation, the named dimension that is not
            space, or a plain array's leading axis.
        select: The layer to read, by dimension and coordinate, as in `{"level": 200}`: a number,
            a date or a label, or an index from 0 where the dimension has no coordinate.
        nodata: A stored value, or NaN, that marks cells without mass.
        invert: Take dark as mass, for ink on white.
        table: The layout of a table that leaves it open: "matrix" (every number is mass),
            "header", "index" or "labelled" (the first row, the first column or both are labels),
            or "long" (one to three columns of coordinates, then the values).
        decimal: The decimal mark, "." or ",", of a table that leaves it open.
        max_cells: Larger grids are refused before they are allocated.

    Raises:
        ValueError: The file is damaged, ambiguous, too large or of another type.
        OSError: The file cannot be opened.
        ImportError: The format needs an extra that is not installed.
    """
    if select is not None and not isinstance(select, Mapping):
        raise ValueError(f"select must map dimensions to values, as {{'level': 200}}: {select!r}")
    if table not in (None, *TABLES):
        raise ValueError(f"table must be one of {', '.join(TABLES)}, not {table!r}")
    if decimal not in (None, *DECIMALS):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    if not max_cells >= 1:
        raise ValueError(f"max_cells must be at least 1, not {max_cells!r}")
    request = Request(
        variable=None if variable is None else str(variable),
        frame=None if frame is None else operator.index(frame),
        nodata=None if nodata is None else float(nodata),
        invert=invert,
        table=table,
        decimal=decimal,
        max_cells=max_cells,
        select={str(key): value for key, value in (select or {}).items()},
    )
    if isinstance(path, str | bytes | os.PathLike):
        from beckmann._read import registry  # Importing the command need not wait for it.

        name = os.fsdecode(path)
        with _LOCK, warnings.catch_warnings(action="ignore"), named(name):
            raster = to_raster(registry.load(name, request), request, name)
    else:
        name = objects.name_of(path)
        # Not for every object: computing a lazy array may itself call `read`.
        lock = _LOCK if objects.is_a(path, "netCDF4", "Variable") else contextlib.nullcontext()
        with lock, named(name), np.errstate(all="ignore"):
            raster = to_raster(objects.load(path, request), request, name)
        if isinstance(path, Raster):  # Its warnings were given when it was read.
            unmarked = path.nodata_cells - int(path.mask.sum())  # As in older pickles.
            return dataclasses.replace(raster, nodata_cells=raster.nodata_cells + unmarked)
    if raster.unit == "degree" and sky_projection(raster.crs) in (None, "CAR"):
        request.warn(
            "its cells are measured in degrees, and a degree of longitude shrinks towards the "
            "poles, so east-west moves count too much; measure along the globe with "
            "domain=beckmann.Sphere.of(raster), project the data, or give the cell "
            "sizes in km with spacing=",
            SphereWarning,
        )
    for caution in request.cautions:
        warnings.warn(f"{name}: {caution}", type(caution), stacklevel=2)
    return raster
