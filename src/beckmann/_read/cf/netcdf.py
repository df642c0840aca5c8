"""NetCDF, through netCDF4."""

import contextlib
import functools
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from beckmann._base.errors import require
from beckmann._read.cf import variables as cf
from beckmann._read.formats import scans
from beckmann._read.request import Request, damaged
from beckmann._read.source import LOCK, Format, Source
from beckmann._read.stored import Stored


def load(source: Source, request: Request) -> Stored:
    """One grid of the chosen variable, with its axes in the file's order."""
    netcdf = require("netCDF4", "netcdf", "reading NetCDF")
    path = source.on_disk(request)
    # An absolute path, since the library takes some relative ones for addresses.
    # Latin-1 hands it the name's own bytes, whatever they are.
    name = os.fsencode(path.absolute()).decode("latin-1")
    file = source.hold(netcdf.Dataset(name, encoding="latin-1"))
    if file.data_model.startswith("NETCDF3"):
        _check_length(path, file)
    if not hasattr(file.variables.get("image"), "signtype"):  # The mark of MINC 1.
        variables = dict(_variables(file, file))
        return cf.load(variables, cf.pick(variables, request), request)
    source.format = "MINC"  # It scales and places its voxels in its own way.
    return scans.load(source, request)


def from_variable(variable: Any, request: Request) -> Stored:
    """The grid of a variable in a file that the caller holds open."""
    root = variable.group()
    path = f"{root.path}/{variable.name}".lstrip("/")
    while root.parent is not None:
        root = root.parent
    with LOCK:
        return cf.load(dict(_variables(root, root)), path, request)


def _check_length(path: Path, file: Any) -> None:
    """The library reads zeros beyond the end of a classic file, where SciPy's reader stops."""
    needed = sum(math.prod(v.shape) * v.dtype.itemsize for v in file.variables.values())
    if path.stat().st_size < needed:
        raise damaged("NetCDF", f"{path.stat().st_size} bytes for {needed} of data")
    if file.data_model != "NETCDF3_64BIT_DATA":
        import scipy.io

        with path.open("rb") as stream:
            scipy.io.netcdf_file(stream, mmap=True).close()


def _variables(file: Any, group: Any, prefix: str = "") -> Iterator[tuple[str, cf.Variable]]:
    defaults = sys.modules["netCDF4"].default_fillvals
    # Whether NetCDF has signed the file. The library also opens HDF5 with dimension scales.
    signed = file.data_model != "NETCDF4" or hasattr(file, "_NCProperties")
    for name, v in group.variables.items():
        dtype = v.datatype if isinstance(v.datatype, np.dtype) else np.dtype(object)
        pairs = zip(v.dimensions, cf.unnamed(v.ndim), strict=True)
        dims = tuple(plain if dim.startswith("phony_dim_") else dim for dim, plain in pairs)
        fill = None  # Plain HDF5, whose dimensions are phony, has none.
        if dims == v.dimensions and dtype.kind in "iuf" and dtype.itemsize > 1:
            # Old NetCDF files are not signed, and only the unsigned fill is a likely value.
            fill = defaults[dtype.str[1:]] if dtype.kind != "u" or signed else None
        attrs = {}
        for key in v.ncattrs():
            with contextlib.suppress(KeyError, AttributeError):  # Of a type that NetCDF lacks.
                attrs[key] = v.getncattr(key)
        fetch = functools.partial(_raw, v)
        chunks = tuple(sizes) if isinstance(sizes := v.chunking(), list) else None
        yield prefix + name, cf.Variable(dims, v.shape, dtype, attrs, fetch, fill, chunks)
    for name, child in group.groups.items():
        yield from _variables(file, child, f"{prefix}{name}/")


def _raw(variable: Any, index: Any) -> Any:
    """The numbers as stored. The variable may be the caller's, so its settings are put back."""
    with LOCK, contextlib.ExitStack() as settings:
        for name in "mask", "scale", "chartostring":
            set_to = getattr(variable, f"set_auto_{name}")
            settings.callback(set_to, getattr(variable, name))
            set_to(False)
        return variable[index]


FORMATS = [Format("NetCDF", load, rb"CDF[\x01\x02\x05]", has_windows=True)]
