"""HDF5 through h5py, with dimension scales as coordinates. NetCDF-4 and MINC are handed on."""

import contextlib
import functools
import posixpath
from typing import Any

import numpy as np

from beckmann._base.errors import require
from beckmann._read.cf import conventions, netcdf
from beckmann._read.cf import variables as cf
from beckmann._read.formats import scans
from beckmann._read.references import elsewhere, hdf5_items, is_elsewhere, refuse_elsewhere
from beckmann._read.request import Request
from beckmann._read.source import Format, Source
from beckmann._read.stored import Stored

_NETCDF_MARKS = {"_NCProperties", "_nc3_strict", "_Netcdf4Dimid", "_Netcdf4Coordinates"}


def load(source: Source, request: Request) -> Stored:
    """One grid of the chosen dataset."""
    try:
        h5py = require("h5py", "hdf5", "reading HDF5")
    except ImportError as absent:
        try:  # The NetCDF library follows references unseen, so h5py must look first.
            require("netCDF4", "netcdf", "reading NetCDF")
            h5py = require("h5py", "netcdf", "reading NetCDF-4")
        except ImportError as error:
            raise ImportError(f"{error}; or, if it is plain HDF5: {absent}") from error
    file = source.hold(h5py.File(source.on_disk(request), "r"))
    outside, datasets = elsewhere(file, h5py), hdf5_items(file, h5py.Dataset)
    minc = "minc-2.0" in list(file)
    if not minc and not any(_NETCDF_MARKS & {*v.attrs} for v in (file, *datasets.values())):
        return _plain(file, datasets, outside, h5py, request)
    file.close()
    if outside:
        refuse_elsewhere(outside[0])
    source.format = "MINC" if minc else "NetCDF"
    return scans.load(source, request) if minc else netcdf.load(source, request)


def _plain(
    file: Any, datasets: dict[str, Any], outside: list[str], h5py: Any, request: Request
) -> Stored:
    def describe(dataset: Any, dims: tuple[str, ...]) -> cf.Variable:
        refuse = functools.partial(refuse_elsewhere, dataset.name.lstrip("/"))
        fetch = refuse if is_elsewhere(dataset) else dataset.__getitem__
        return cf.Variable(dims, dataset.shape or (), dataset.dtype, _attributes(dataset), fetch)

    variables = {name: describe(dataset, ()) for name, dataset in datasets.items()}
    for name in set(outside) - set(datasets):  # Still a candidate, lest another be taken for it.
        refuse = functools.partial(refuse_elsewhere, name)
        variables[name] = cf.Variable((), (2, 2), np.dtype(float), {}, refuse)
    scales = [name for name, dataset in datasets.items() if dataset.is_scale]
    wanted = (request.variable or "").lstrip("/")
    if alias := hdf5_items(file, h5py.SoftLink, links=True).get(wanted):
        wanted = posixpath.normpath(posixpath.join("/", posixpath.dirname(wanted), alias.path))[1:]
    candidates = {name: v for name, v in variables.items() if name not in scales}
    path = wanted if wanted in variables else cf.pick(candidates, request)
    if path in outside:
        refuse_elsewhere(path)

    dataset, dims = datasets[path], list(cf.unnamed(datasets[path].ndim))
    for i, dim in enumerate(dataset.dims):
        dims[i] = dim.label or (posixpath.basename(dim[0].name) if len(dim) else dims[i])
        if len(dim):  # Where CF looks for a coordinate.
            beside = posixpath.join(posixpath.dirname(path), dims[i])
            variables[beside] = describe(dim[0], (dims[i],))
    variables[path] = describe(dataset, tuple(dims))
    if "element_size_um" in variables[path].attrs and not any(map(len, dataset.dims)):
        return conventions.voxels(variables[path], request)
    groups = hdf5_items(file, h5py.Group)
    notes = {k: _attributes(v) for k, v in groups.items() if k.endswith(("what", "where"))}
    if notes and path.startswith("dataset"):
        return conventions.odim(variables, path, notes, request)
    return cf.load(variables, path, request)


def _attributes(dataset: Any) -> dict[str, Any]:
    attrs = {}
    for key in dataset.attrs:
        with contextlib.suppress(OSError, TypeError):  # Of a type that NumPy lacks.
            value = dataset.attrs[key]
            value = value.ravel()[0] if isinstance(value, np.ndarray) and value.size == 1 else value
            attrs[key] = value.decode(errors="replace") if isinstance(value, bytes) else value
    return attrs


FORMATS = [Format("HDF5", load, rb"(.{512}|.{1024}|.{2048})?\x89HDF", has_windows=True)]
