"""Zarr 2 and 3, in a local folder or a zip file, through zarr."""

import base64
import contextlib
import functools
import struct
import zipfile
from typing import Any

import numpy as np

from beckmann._base.errors import require
from beckmann._read.cf import variables as cf
from beckmann._read.request import Refusal, Request
from beckmann._read.source import Source
from beckmann._read.stored import Stored

_METADATA = ("zarr.json", ".zgroup", ".zarray")


def load(source: Source, request: Request) -> Stored:
    """One grid of the array, or of the chosen one of a group."""
    zarr = require("zarr", "zarr", "reading Zarr")
    # A store of our own choosing, since the library takes some names for addresses.
    if source.path is not None and source.path.is_dir():
        store, root = zarr.storage.LocalStore(source.path, read_only=True), ""
    else:
        path = source.on_disk(request)
        store, root = zarr.storage.ZipStore(path, mode="r"), _root(path)
    node = zarr.open(store=store, path=root, mode="r")
    with contextlib.closing(store):
        if isinstance(node, zarr.Array):
            return cf.load({"": _describe(node)}, "", request)
        # Consolidated metadata may be out of date.
        group = zarr.open_group(store=store, path=root, mode="r", use_consolidated=False)
        members = sorted(group.members(max_depth=None), key=lambda member: member[0])
        variables = {name: _describe(a) for name, a in members if isinstance(a, zarr.Array)}
        return cf.load(variables, cf.pick(variables, request), request)


def _root(path: Any) -> str:
    """Where the store starts in a zip file, which may hold its folder."""
    with zipfile.ZipFile(path) as archive:
        parts = [name.rpartition("/") for name in archive.namelist()]
    return min((folder for folder, _, name in parts if name in _METADATA), key=len, default="")


def _describe(array: Any) -> cf.Variable:
    attrs = dict(array.attrs)
    dims = getattr(array.metadata, "dimension_names", None) or attrs.get("_ARRAY_DIMENSIONS")
    # Zarr's own fill value is mostly a plain 0. These two are xarray's ways to declare no-data.
    if array.metadata.zarr_format == 2 and dims and array.metadata.fill_value is not None:
        attrs.setdefault("_FillValue", array.metadata.fill_value)
    elif isinstance(fill := attrs.get("_FillValue"), str):
        with contextlib.suppress(ValueError, struct.error):
            attrs["_FillValue"] = struct.unpack("<d", base64.b64decode(fill, validate=True))[0]
    plain = cf.unnamed(array.ndim)
    names = tuple(str(dim or other) for dim, other in zip(dims or plain, plain, strict=True))
    fetch = functools.partial(_fetch, array)
    return cf.Variable(names, array.shape, np.dtype(array.dtype), attrs, fetch)


def _fetch(array: Any, index: Any) -> Any:
    metadata = array.metadata.to_dict()
    if "pickle" in str([metadata.get(k) for k in ("filters", "compressor", "codecs")]).lower():
        raise Refusal("it holds pickled objects, which are never loaded; save a numeric array")
    return array[index]
