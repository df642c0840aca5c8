"""NIfTI, Analyze, MGH, MINC, PAR/REC and AFNI volumes, through nibabel."""

from typing import Any

import numpy as np

from beckmann._base.errors import InputError, require
from beckmann._base.text import dimensions
from beckmann._raster.placement import Placement
from beckmann._raster.units import rounded
from beckmann._read.logs import held_back
from beckmann._read.placing import in_world
from beckmann._read.request import Request, damaged
from beckmann._read.source import Evidence, Format, Source, refused
from beckmann._read.stored import Stored

_UNITS = {1: "m", 2: "mm", 3: "µm"}
_NO_TABLE = rb".*(\0|-attribute|DATA DESCRIPTION FILE)"  # Samples, or an AFNI or PAR header.
_CIFTI_INTENTS = range(3000, 3100)


def load(source: Source, request: Request) -> Stored:
    """One volume, with its axes in the file's order."""
    nibabel = require("nibabel", "nifti", f"reading {source.format}")
    with held_back("nibabel.global"):
        return from_image(_open(nibabel, source, request), request)


def _open(nibabel: Any, source: Source, request: Request) -> Any:
    """`nibabel.load` goes by the name, so it gets only what is stored as several files."""
    head = source.head
    source.stream.seek(0)
    if source.format == "MINC":
        kind = nibabel.Minc1Image if head.startswith(b"CDF") else nibabel.Minc2Image
        return kind.from_file_map({"image": nibabel.FileHolder(str(source.on_disk(request)))})
    if head[344:348] == b"n+1\0" or (len(head) < 348 and source.suffix == ".nii"):
        kind = nibabel.Nifti1Image
    elif head[4:8] == b"n+2\0":
        kind = nibabel.Nifti2Image
    elif source.format == "MGH":
        kind = nibabel.MGHImage
    elif len(head) < 348 and source.suffix not in (".img", ".rec", ".brik"):
        raise damaged(source.format, "its header ends early")
    else:
        if source.format.startswith("NIfTI") and not _has_part(source, ".img"):
            raise InputError(
                "it is the header of a pair whose .img file is absent; keep them together"
            )
        options = {"scaling": "fp"} if source.format == "PAR/REC" else {}
        return nibabel.load(source.named, mmap=False, **options)
    return kind.from_file_map({"image": nibabel.FileHolder(fileobj=source.stream)}, mmap=False)


def from_image(image: Any, request: Request) -> Stored:
    """One volume of a nibabel image. Frames run along the axis that is not space."""
    header = image.header
    if not hasattr(image, "affine") or (
        hasattr(header, "get_intent") and int(header["intent_code"]) in _CIFTI_INTENTS
    ):
        raise InputError("it holds values on a surface, not a grid; sample them into a volume")
    shape = tuple(map(int, image.shape))
    minc = getattr(image.dataobj, "minc_file", None)
    space = [i for i in range(len(shape)) if minc._dim_names[i].endswith("space")] if minc else []  # noqa: SLF001
    space = space or list(range(min(len(shape), 3)))
    beyond = [n for i, n in enumerate(shape) if i not in space]
    if sum(n != 1 for n in beyond) > 1:
        raise InputError(
            "the image is {shape}; save one of at most four axes", shape=dimensions(shape)
        )
    frame = request.pick_frame(max(beyond, default=1))
    request.allow([shape[i] for i in space])
    index = tuple(slice(None) if i in space else min(frame, n - 1) for i, n in enumerate(shape))

    data, scale, offset = image.dataobj, 1.0, 0.0
    if type(data).__name__ == "ArrayProxy":  # No-data is matched before the scale applies.
        scale, offset = float(data.slope), float(data.inter)
        layout = data.shape, data.dtype, data.offset
        data = type(data)(data.file_like, layout, mmap=False, order=data.order)
    values = np.array(data[index])
    placement = _placement(image, len(space), request)
    if not values.dtype.names:
        return Stored(values, placement, scale=scale, offset=offset)
    colours = np.stack([values[band] for band in "RGB"], axis=-1)
    opacity = values["A"] / 255 if "A" in values.dtype.names else None
    return Stored(colours, placement, colour=True, white=255, opacity=opacity)


def _placement(image: Any, ndim: int, request: Request) -> Placement:
    header, unit, placed = image.header, "mm", image.affine is not None
    if hasattr(header, "get_sform"):
        unit = _UNITS.get(int(header["xyzt_units"]) & 7, "")
        placed = placed and bool(header["sform_code"] or header["qform_code"])
    elif "Analyze" in type(header).__name__:  # It has no orientation but in SPM's .mat file.
        placed = placed and not np.allclose(image.affine, header.get_best_affine())
    if not placed:
        return Placement(tuple(rounded(size, 6) for size in header.get_zooms()[:ndim]), unit)
    return in_world(image.affine[:3, :ndim].T, image.affine[:3, 3], unit, request)


def _has_part(source: Source, suffix: str) -> bool:
    return bool(source.beside(suffix) or source.beside(f"{suffix}.gz"))


def _part_of_pair(name: str, own: str, other: str) -> tuple[Format, Format]:
    """One file of a scan that is stored as two, by their suffixes: with the other, and without."""

    def is_whole(source: Source) -> bool:
        return source.suffix == own and _has_part(source, other)

    def is_alone(source: Source) -> bool:
        return source.suffix == own and source.starts_with(_NO_TABLE)

    why = f"its {other} file is absent; keep the two in one folder"
    whole = Format(name, load, is_whole, Evidence.OVERRIDING)
    return whole, refused(is_alone, why, Evidence.SUFFIX)


FORMATS = [
    *_part_of_pair("PAR/REC", ".par", ".rec"),
    *_part_of_pair("PAR/REC", ".rec", ".par"),
    *_part_of_pair("AFNI", ".head", ".brik"),
    *_part_of_pair("AFNI", ".brik", ".head"),
    *_part_of_pair("NIfTI", ".img", ".hdr"),
    Format("NIfTI-2", load, rb".{4}n[+i]2\0"),
    Format("NIfTI", load, rb".{344}n[+i]1\0"),
    Format("NIfTI", load, rb"\x5c\x01\0\0|\0\0\x01\x5c", Evidence.HINT),  # The header's size.
    Format("MGH", load, rb"\0\0\0\x01(\0...){4}\0\0\0[\0\x01\x03\x04\x0a]", Evidence.HINT),
]
