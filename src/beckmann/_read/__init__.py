"""From a file to a grid of masses with its cell sizes."""

import contextlib
import dataclasses
import math
import operator
import os
import threading
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from beckmann._base.errors import SphereWarning
from beckmann._raster.projection import sky_projection
from beckmann._raster.raster import MAX_CELLS, Raster, colours_of
from beckmann._read import objects
from beckmann._read.doubts import examined
from beckmann._read.request import DECIMALS, TABLES, Request, named
from beckmann._read.stored import Stored, to_raster
from beckmann._read.tables.scattered import or_points

__all__ = ["DECIMALS", "MAX_CELLS", "TABLES", "Raster", "read"]

# Warning filters belong to the whole process, and the NetCDF library is not thread-safe.
_LOCK = threading.Lock()


def read(
    path: str | os.PathLike[str] | Any,
    *,
    variable: str | None = None,
    frame: int | None = None,
    select: Mapping[str, object] | None = None,
    nodata: float | Sequence[float] | None = None,
    invert: bool = False,
    clip: float | None = None,
    table: str | None = None,
    decimal: str | None = None,
    max_cells: int = MAX_CELLS,
) -> Raster | Any:
    """Read an image, raster, volume or table. The result unpacks as `values, spacing`.

    A table of scattered points gives `Points` in place of a `Raster`.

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
        nodata: A stored value, or NaN, that marks cells without mass. Or several.
        invert: Take dark as mass, for ink on white.
        clip: The level at which mass begins: lower values hold none, and higher ones hold their
            excess over it. 0 drops negative noise, and -1000 measures a CT scan from air.
        table: The layout of a table that leaves it open: "matrix" (every number is mass),
            "header", "index" or "labelled" (the first row, the first column or both are labels),
            "long" (one to three columns of coordinates, then the values), or "points" (a row for
            each point or sample).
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
    if clip is not None and not math.isfinite(clip):
        raise ValueError(f"clip must be a finite number, not {clip!r}")
    request = Request(
        variable=None if variable is None else str(variable),
        frame=None if frame is None else operator.index(frame),
        nodata=() if nodata is None else tuple(map(float, np.ravel(nodata))),
        invert=invert,
        clip=None if clip is None else float(clip),
        table=table,
        decimal=decimal,
        max_cells=max_cells,
        select={str(key): value for key, value in (select or {}).items()},
    )
    if isinstance(path, str | bytes | os.PathLike):
        from beckmann._read import registry  # Importing the command need not wait for it.

        name = os.fsdecode(path)
        with _LOCK, warnings.catch_warnings(action="ignore"), named(name):
            stored = registry.load(name, request)
            raster = _finished(stored, request, name)
    else:
        name = objects.name_of(path)
        # Not for every object: computing a lazy array may itself call `read`.
        lock = _LOCK if objects.is_a(path, "netCDF4", "Variable") else contextlib.nullcontext()
        with lock, named(name), np.errstate(all="ignore"):
            stored = objects.load(path, request)
            raster = _finished(stored, request, name)
        if isinstance(path, Raster) and isinstance(raster, Raster):  # It has warned already.
            unmarked = path.nodata_cells - int(path.mask.sum())  # As in older pickles.
            count, colours = raster.nodata_cells + unmarked, colours_of(path)
            return dataclasses.replace(raster, nodata_cells=count, _colours=colours)
    if (
        isinstance(raster, Raster)
        and raster.unit == "degree"
        and sky_projection(raster.crs) in (None, "CAR")
    ):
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


def _finished(stored: Stored, request: Request, name: str) -> Raster | Any:
    found = or_points(to_raster(stored, request, name), stored, request)
    return examined(found, stored, request) if isinstance(found, Raster) else found
