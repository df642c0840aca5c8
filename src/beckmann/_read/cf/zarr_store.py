"""Zarr 2 and 3, in a local folder or a zip file, through zarr."""

import base64
import contextlib
import functools
import struct
from typing import Any

import numpy as np

from beckmann._base.errors import InputError, require
from beckmann._read.cf import conventions
from beckmann._read.cf import variables as cf
from beckmann._read.request import Request
from beckmann._read.source import Format, Source
from beckmann._read.stored import Stored

_METADATA = ("zarr.json", ".zgroup", ".zarray")


def load(source: Source, request: Request) -> Stored:
    """One grid of the array, or of the chosen one of a group."""
    zarr = require("zarr", "zarr", "reading Zarr")
    # A store of our own choosing, since the library takes some names for addresses.
    if source.is_folder:
        store, root = zarr.storage.LocalStore(source.named, read_only=True), ""
    else:
        store = zarr.storage.ZipStore(source.on_disk(request), mode="r")
        root = min(_zipped_nodes(source), key=len)
    node = zarr.open(store=store, path=root, mode="r")
    source.hold(contextlib.closing(store))
    if isinstance(node, zarr.Array):
        return cf.load({"": _describe(node)}, "", request)
    # Consolidated metadata may be out of date.
    group = zarr.open_group(store=store, path=root, mode="r", use_consolidated=False)
    members = sorted(group.members(max_depth=None), key=lambda member: member[0])
    variables = {name: _describe(a) for name, a in members if isinstance(a, zarr.Array)}
    groups = {k: dict(g.attrs) for k, g in [("", group), *members] if k not in variables}
    return conventions.multiscales(variables, groups, request)


def _is_store(source: Source) -> bool:
    if source.is_folder:
        return any((source.named / name).is_file() for name in _METADATA)
    return bool(_zipped_nodes(source))


def _zipped_nodes(source: Source) -> list[str]:
    """The groups and arrays in a zip file, which may hold the store's own folder."""
    parts = [name.rpartition("/") for name in source.members]
    return [folder for folder, _, name in parts if name in _METADATA]


def _describe(array: Any) -> cf.Variable:
    attrs = dict(array.attrs)
    dims = getattr(array.metadata, "dimension_names", None) or attrs.get("_ARRAY_DIMENSIONS")
    # Zarr's own fill value is mostly a plain 0. These two are xarray's ways to declare no-data.
    default = array.metadata.fill_value if array.metadata.zarr_format == 2 and dims else None
    if isinstance(fill := attrs.get("_FillValue"), str):
        with contextlib.suppress(ValueError, struct.error):
            attrs["_FillValue"] = struct.unpack("<d", base64.b64decode(fill, validate=True))[0]
    plain = cf.unnamed(array.ndim)
    names = tuple(str(dim or other) for dim, other in zip(dims or plain, plain, strict=True))
    fetch = functools.partial(_fetch, array)
    return cf.Variable(
        names, array.shape, np.dtype(array.dtype), attrs, fetch, default, array.chunks
    )


def _fetch(array: Any, index: Any) -> Any:
    metadata = array.metadata.to_dict()
    if "pickle" in str([metadata.get(k) for k in ("filters", "compressor", "codecs")]).lower():
        raise InputError("it holds pickled objects, which are never loaded; save a numeric array")
    return array[index]


FORMATS = [Format("Zarr", load, _is_store, has_windows=True)]
