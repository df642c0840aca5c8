"""What ODIM, OME-Zarr and `element_size_um` state, put in the terms of CF."""

import contextlib
import posixpath
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from beckmann._base.errors import SpacingWarning
from beckmann._raster.placement import Placement
from beckmann._raster.units import unit_name
from beckmann._read.cf import variables as cf
from beckmann._read.dimension import OME_TYPE
from beckmann._read.placing import on_ground
from beckmann._read.request import Request
from beckmann._read.stored import Stored

Attributes = Mapping[str, Any]
Groups = Mapping[str, Attributes]
"""The attributes of each group, by its path."""

_ODIM = {
    "gain": "scale_factor",
    "offset": "add_offset",
    "nodata": "_FillValue",
    "undetect": cf.UNDETECTED,
}
_OME_TYPES = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}
"""The type of an axis that states none, by its name."""
_OME_AXES = "tczyx"  # Fixed before version 0.3.


def odim(
    variables: Mapping[str, cf.Variable], path: str, groups: Groups, request: Request
) -> Stored:
    """A radar product. Of the groups `what` and `where`, the nearest above an array holds."""
    parts = path.split("/")[:-1]
    what: dict[str, Any] = {}
    where: dict[str, Any] = {}
    for above in (parts[:depth] for depth in range(len(parts) + 1)):
        if above and above[-1].startswith("quality"):  # Not packed as the data that it rates.
            what = {}
        what |= groups.get("/".join([*above, "what"]), {})
        where |= groups.get("/".join([*above, "where"]), {})
    attrs = {name: float(what[key]) for key, name in _ODIM.items() if key in what}
    array = replace(variables[path], attrs={**attrs, **variables[path].attrs})
    stored = cf.load({**variables, path: array}, path, request)
    if "rscale" in where:
        request.warn(
            "it is a polar scan, whose rays and bins are taken as rows and columns; resample it to "
            "a map, or pass `spacing=`",
            SpacingWarning,
        )
    elif {"xscale", "yscale"} <= where.keys() and stored.values.ndim == 2 and not stored.placement:
        # The corners are in degrees, so they name the frame rather than place the grid in it.
        projection = str(where.get("projdef", "")).split()
        corner = [f"{k}={float(where[k]):.3f}" for k in ("UL_lon", "UL_lat") if k in where]
        name = " ".join([*sorted(projection), *corner])
        unit = unit_name(stated[1]) if (stated := re.search(r"\+units=(\S+)", name)) else "m"
        unit = "degree" if re.search("=(longlat|latlon)", name) else unit
        steps = float(where["xscale"]), 0, 0, 0, -float(where["yscale"]), 0
        crs = f'ODIM["{name}"]' if name else None
        stored.placement = on_ground(steps, unit, crs, request, placed=False)
    return stored


def voxels(array: cf.Variable, request: Request) -> Stored:
    """An array with `element_size_um`: the sizes along z, y and x, with no position."""
    sizes = dict(zip("xyz", np.ravel(array.attrs["element_size_um"])[::-1], strict=False))
    tagged = re.findall(r'"key":\s*"(\w+)"', str(array.attrs.get("axistags")))  # By ilastik.
    names = list(tagged if len(tagged) == len(array.dims) else array.dims)
    if not sizes.keys() & names:
        names[-len(sizes) :] = [*sizes][: len(names)][::-1]
    axes = [{"name": name, "unit": "um" * (name in sizes)} for name in names]
    for axis in axes[-3:]:
        axis["type"] = _OME_TYPES.get(axis["name"], "space")
    # By way of text, since a float32 is 0.1 only in print.
    scale = [float(str(sizes.get(name, 1))) for name in names]
    stored = _load(array, axes, [{"type": "scale", "scale": scale}], request)
    if grid := stored.placement:
        stored.placement = Placement(grid.spacing, grid.unit, names=grid.names)
    return stored


def multiscales(variables: Mapping[str, cf.Variable], groups: Groups, request: Request) -> Stored:
    """The chosen array of a Zarr group. In OME-Zarr, that is by default an image's finest level."""
    levels, lesser = {}, set()
    for group, attrs in groups.items():
        with contextlib.suppress(AttributeError, KeyError, TypeError):  # No OME-Zarr image.
            for image in attrs.get("ome", attrs)["multiscales"]:
                for k, level in enumerate(image["datasets"]):
                    path = posixpath.normpath(posixpath.join(group, level["path"]))
                    levels[path] = image, level
                    if k or "labels" in group.split("/"):
                        lesser.add(path)
    named = (request.variable or "").lstrip("/")
    path = cf.pick({k: v for k, v in variables.items() if k == named or k not in lesser}, request)
    if path not in levels:
        return cf.load(variables, path, request)
    array, (image, level) = variables[path], levels[path]
    stated = image.get("axes") or image.get("coordinateSystems", [{}])[0].get("axes")
    axes = [
        {"name": a} if isinstance(a, str) else a for a in stated or _OME_AXES[-len(array.dims) :]
    ]
    steps = [step for x in (level, image) for step in x.get("coordinateTransformations", [])]
    return _load(array, axes, steps, request)


def _load(
    array: cf.Variable, axes: Sequence[Attributes], steps: Sequence[Attributes], request: Request
) -> Stored:
    """Give an array the coordinates that OME's axes and transformations describe."""
    if not all(step["type"] in {"scale", "translation"} & {*step} for step in steps):
        request.warn("its transformation is not a plain scale; pass `spacing=`", SpacingWarning)
        steps = []
    names = [str(axis["name"]) for axis in axes]
    kinds = [axis.get("type") or _OME_TYPES.get(axis["name"].lower(), "other") for axis in axes]
    if request.frame is not None and kinds == ["space"] * 3:  # Slices, as a TIFF stack's pages are.
        names[0] = "frame"
    # Zarr's own fill value is black here, and no mark of missing data.
    variables = {"": replace(array, dims=tuple(names), default_fill=None)}
    for i, (name, size) in enumerate(zip(names, array.shape, strict=True)):
        at = np.arange(float(size))
        for step in steps if kinds[i] in ("space", "time") else []:
            at = at * step["scale"][i] if step["type"] == "scale" else at + step["translation"][i]
        attrs = {"units": axes[i].get("unit", ""), OME_TYPE: kinds[i]}
        if steps or kinds[i] != "space":
            attrs |= {"axis": "T"} if kinds[i] == "time" else {}
            variables[name] = cf.Variable((name,), at.shape, at.dtype, attrs, at.__getitem__)
    return cf.load(variables, "", request)
