"""From a file to a grid of masses with its cell sizes."""

import contextlib
import os
from collections.abc import Mapping, Sequence
from typing import Any

from beckmann._base.errors import emit
from beckmann._raster.raster import MAX_CELLS, Raster
from beckmann._read import objects
from beckmann._read.request import Request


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
    request = Request(
        variable=variable,
        frame=frame,
        select=select,
        nodata=nodata,
        invert=invert,
        clip=clip,
        table=table,
        decimal=decimal,
        max_cells=max_cells,
    )
    found = load(path, request)
    emit(request.named_cautions(objects.name_of(path)))
    return found


def load(path: Any, request: Request, files: contextlib.ExitStack | None = None) -> Raster | Any:
    """Read a file or an object as `read` does, but leave the warnings in the request.

    With `files`, a large grid may stay on disk. Its file is then open until they are closed.
    """
    if not isinstance(path, objects.PATH):
        return objects.load(path, request)
    from beckmann._read import registry  # Importing the command need not wait for it.

    request.in_windows = files is not None
    with contextlib.ExitStack() as own:
        return registry.load(os.fsdecode(path), request, files or own)
