"""NIfTI-1 and NIfTI-2 volumes, through nibabel."""

from typing import Any

import numpy as np

from beckmann._base.errors import require
from beckmann._read.geometry import Geometry, rounded, unit_name
from beckmann._read.logs import held_back
from beckmann._read.request import Refusal, Request, dimensions
from beckmann._read.source import Source
from beckmann._read.stored import Stored

_UNITS = {1: "meter", 2: "mm", 3: "micron"}


def load(source: Source, request: Request) -> Stored:
    """One volume, with its axes in the file's order."""
    nibabel = require("nibabel", "nifti", "reading NIfTI")
    kind = nibabel.Nifti2Header if source.format == "NIfTI-2" else nibabel.Nifti1Header
    block = source.stream.read(kind.sizeof_hdr)
    if len(block) == kind.sizeof_hdr and kind(block, check=False)["magic"] != kind.single_magic:
        raise Refusal("it is the header of a .hdr and .img pair; convert the pair to one .nii file")
    with held_back("nibabel.global"):
        header = kind(block)
    shape = header.get_data_shape()
    grid, beyond = shape[:3], shape[3:]
    if sum(n != 1 for n in beyond) > 1:
        raise Refusal(f"the image is {dimensions(shape)}; save one of at most four axes")
    frame = request.pick_frame(max(beyond, default=1))
    request.allow(grid)
    dtype = header.get_data_dtype()
    start = header.get_data_offset() or kind.single_vox_offset
    start += frame * int(np.prod(grid)) * dtype.itemsize
    values = nibabel.volumeutils.array_from_file(grid, dtype, source.stream, start, mmap=False)

    stored = Stored(values, _geometry(header, len(grid), request))
    if dtype.names:
        stored.values = np.stack([values[band] for band in "RGB"], axis=-1)
        stored.colour, stored.white = True, 255
        stored.opacity = values["A"] / 255 if "A" in dtype.names else None
    elif (scaling := header.get_slope_inter())[0] is not None:
        stored.scale, stored.offset = scaling
    return stored


def _geometry(header: Any, ndim: int, request: Request) -> Geometry:
    unit = unit_name(_UNITS.get(int(header["xyzt_units"]) & 7, ""))
    if not (header["sform_code"] or header["qform_code"]):
        return Geometry(tuple(rounded(size, 6) for size in header.get_zooms()[:ndim]), unit)
    affine = header.get_best_affine()
    steps = affine[:3, :ndim].T
    sizes = np.linalg.norm(steps, axis=1)
    directions = steps / sizes[:, None]
    if np.abs(directions @ directions.T - np.eye(ndim)).max() > 0.01:
        request.cautions.append(
            "its axes are not at right angles, but distances are measured as if they were; "
            "resample the volume"
        )
    return Geometry(
        tuple(rounded(size, 6) for size in sizes),
        unit,
        tuple(affine[:3, 3].tolist()),
        tuple(map(tuple, directions.tolist())),
    )
