"""From a file to a grid of masses with its cell sizes."""

import contextlib
import importlib
import operator
import os
import threading
import warnings
from collections.abc import Iterator

from beckmann._read.alike import check_alike
from beckmann._read.raster import Raster
from beckmann._read.request import DECIMALS, TABLES, Refusal, Request
from beckmann._read.source import Source, opened
from beckmann._read.stored import to_raster

__all__ = ["DECIMALS", "MAX_CELLS", "TABLES", "Raster", "check_alike", "read"]

MAX_CELLS = 2**28

# Warning filters belong to the whole process, and the NetCDF library is not thread-safe.
_LOCK = threading.Lock()


def read(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    frame: int | None = None,
    nodata: float | None = None,
    invert: bool = False,
    table: str | None = None,
    decimal: str | None = None,
    max_cells: int = MAX_CELLS,
) -> Raster:
    """Read an image, raster, volume or table. The result unpacks as `values, spacing`.

    Args:
        path: The file. Its content tells the format, and it may be gzipped.
        variable: The array in a .npz, .mat or NetCDF file, the value column of a long table, or
            the number of a TIFF channel.
        frame: The index, from 0, along a stack, an animation, time or an array's leading axis.
        nodata: A stored value, or NaN, that marks cells without mass.
        invert: Take dark as mass, for ink on white.
        table: The layout of a table that leaves it open: "matrix" (every number is mass),
            "header", "index" or "labelled" (the first row, the first column or both are labels),
            or "long" (x, y, value).
        decimal: The decimal mark, "." or ",", of a table that leaves it open.
        max_cells: Larger grids are refused before they are allocated.

    Raises:
        ValueError: The file is damaged, ambiguous, too large or of another type.
        OSError: The file cannot be opened.
        ImportError: The format needs an extra that is not installed.
    """
    name = os.fsdecode(path)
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
    )
    with _LOCK, warnings.catch_warnings(action="ignore"), _named(name), opened(name) as source:
        source.identify()
        reader = importlib.import_module(f"{__name__}.{source.reader}")
        with _damage(source):
            stored = reader.load(source, request)
            source.verify()
        raster = to_raster(stored, request, name)
    if raster.unit == "degree":
        request.cautions.append(
            "its cells are measured in degrees, and a degree of longitude shrinks towards the "
            "poles, so east-west moves count too much; project the data, or give the cell sizes "
            "in km with spacing= (--spacing)"
        )
    for caution in request.cautions:
        warnings.warn(f"{name}: {caution}", UserWarning, stacklevel=2)
    return raster


@contextlib.contextmanager
def _named(name: str) -> Iterator[None]:
    """Put the file's name before each complaint, and keep that to one line."""
    try:
        yield
    except Refusal as error:
        raise ValueError(f"{name}: {' '.join(str(error).split())}") from error.__cause__
    except ImportError as error:
        raise ImportError(f"{name}: {error}") from error


@contextlib.contextmanager
def _damage(source: Source) -> Iterator[None]:
    """Decoders meet a broken file with exceptions of every class."""
    try:
        yield
    except (Refusal, ImportError, MemoryError):
        raise
    except Exception as error:
        raise Refusal.damaged(source.format, error) from error
