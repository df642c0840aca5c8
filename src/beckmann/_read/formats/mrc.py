"""MRC and CCP4 maps, through mrcfile."""

from typing import Any

import numpy as np

from beckmann._base.errors import InputError, require
from beckmann._raster.placement import Placement
from beckmann._raster.units import rounded
from beckmann._read.placing import SLANTED, along
from beckmann._read.request import Request, damaged
from beckmann._read.source import Evidence, Format, Source
from beckmann._read.stored import Stored

_IMOD_STAMP, _IMOD_WORD = 1146047817, 38  # The next word's lowest bit says that bytes are signed.


def load(source: Source, request: Request) -> Stored:
    """An image or a volume, with its axes in the file's order."""
    mrcfile = require("mrcfile", "mrc", "reading MRC")
    with mrcfile.mmap(source.on_disk(request), permissive=True) as file:
        data, header = file.data, file.header
        if data is None or data.size != int(header.nx) * int(header.ny) * int(header.nz):
            raise damaged("MRC", "its data do not fit its header")
        # Tomograms are often marked as stacks of images, so those are volumes unless told.
        stack = file.is_image_stack() and (request.frame is not None or source.suffix == ".mrcs")
        if data.ndim == 4 or stack:
            data = data[request.pick_frame(len(data))]
        else:
            request.pick_frame(1)
        request.allow(data.shape)
        values = np.array(data)
        stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype)[_IMOD_WORD:][:2]
        if values.dtype == np.int8 and stamp == _IMOD_STAMP and not flags & 1:
            values = values.view(np.uint8)
        return Stored(values, _placement(header, values.ndim, request))


def _placement(header: Any, ndim: int, request: Request) -> Placement | None:
    axes = [int(header[key]) - 1 for key in ("maps", "mapr", "mapc")]
    if axes == [-1, -1, -1]:
        axes = [2, 1, 0]
    if sorted(axes) != [0, 1, 2]:
        raise InputError(
            "its MAPC, MAPR and MAPS are not 1, 2 and 3 in any order; correct its header"
        )
    letters = ["xyz"[axis] for axis in axes[-ndim:]]
    sizes = [float(header.cella[a]) / (int(header[f"m{a}"]) or np.inf) for a in letters]
    if not any(sizes):
        return None
    if any(angle and abs(angle - 90) > 0.5 for angle in header.cellb.item()):
        request.warn(SLANTED)
    if any(header.origin.item()):
        origin = [float(header.origin[letter]) for letter in letters]
    else:  # The first section, row and column, counted in voxels.
        starts = [int(header[key]) for key in ("nzstart", "nystart", "nxstart")][-ndim:]
        origin = [start * size for start, size in zip(starts, sizes, strict=True)]
    spacing = tuple(rounded(size, 6) for size in sizes)
    return Placement(spacing, "Å", tuple(origin), tuple(map(along, letters)), names=tuple(letters))


FORMATS = [
    Format("MRC", load, rb".{208}MAP[ \0][\x44\x11\0]"),
    Format("MRC", load, lambda s: s.is_binary(".mrc", ".mrcs", ".map", ".ccp4"), Evidence.SUFFIX),
]
