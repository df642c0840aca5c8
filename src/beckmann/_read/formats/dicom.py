"""DICOM files, and folders of them as series, through pydicom."""

import importlib.util
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beckmann._base.errors import InputError, require
from beckmann._raster.placement import Placement
from beckmann._read.logs import held_back
from beckmann._read.placing import in_world
from beckmann._read.request import Request, damaged
from beckmann._read.source import Evidence, Format, Source
from beckmann._read.stored import Stored

_MARK = rb".{128}DICM"
_TO_RAS = np.array([-1.0, -1.0, 1.0])  # DICOM's x and y point to the left and to the back.
_SAME_PLACE = 1e-3  # In mm.
_UNEVEN = 0.02  # Of a step: positions are often written with two decimals.


@dataclass(frozen=True)
class _Plane:
    """One frame of one file."""

    path: Path
    header: Any
    index: int

    def get(self, group: str, keyword: str) -> Any:
        """An attribute of the frame's own functional group, of the shared one, or of the file."""
        own = self.header.get("PerFrameFunctionalGroupsSequence") or ()
        shared = self.header.get("SharedFunctionalGroupsSequence") or ()
        for groups in (*own[self.index : self.index + 1], *shared):
            for item in groups.get(group) or ():
                if item.get(keyword) is not None:
                    return item.get(keyword)
        return self.header.get(keyword)

    def spacing(self) -> list[float]:
        """Between rows, and between columns."""
        sizes = self.get("PixelMeasuresSequence", "PixelSpacing")
        return [float(size) for size in sizes or self.header.get("ImagerPixelSpacing") or ()]

    def axes(self) -> NDArray[Any]:
        """The directions in which the row and column numbers grow; empty if not stated."""
        cosines = self.get("PlaneOrientationSequence", "ImageOrientationPatient") or ()
        return np.array(cosines, np.float64).reshape(-1, 3)[::-1]

    def position(self) -> NDArray[Any] | None:
        """The centre of the first pixel."""
        first = self.get("PlanePositionSequence", "ImagePositionPatient")
        if not first or not self.axes().size:
            return None
        offsets = np.atleast_1d(self.header.get("GridFrameOffsetVector") or 0.0)  # In a dose.
        depth = offsets[self.index] - offsets[0] if len(offsets) > 1 else 0.0
        return np.array(first, np.float64) + depth * np.cross(*self.axes()[::-1])

    def rescale(self) -> tuple[float, float]:
        """Slope and intercept."""
        group = "PixelValueTransformationSequence"
        slope = self.get(group, "RescaleSlope") or self.header.get("DoseGridScaling") or 1
        return float(slope), float(self.get(group, "RescaleIntercept") or 0)


def load(source: Source, request: Request) -> Stored:
    """An image, or slices as a volume indexed [slice, row, column]."""
    pydicom = require("pydicom", "dicom", "reading DICOM")
    folder = source.is_folder
    with held_back("pydicom"), held_back("pydicom.pixels.decoders.base"):
        series: dict[str, list[_Plane]] = {}
        for path in _files(source.named) if folder else [source.on_disk(request)]:
            header = pydicom.dcmread(path, stop_before_pixels=True, force=True)
            if "Rows" in header:
                count = int(header.get("NumberOfFrames") or 1)
                if count > path.stat().st_size:
                    raise damaged("DICOM", f"{path.name} is too short for {count} frames")
                planes = series.setdefault(str(header.get("SeriesInstanceUID", "")), [])
                planes += [_Plane(path, header, i) for i in range(count)]
            elif folder and _of_an_image(header):
                raise damaged("DICOM", f"{path.name} ends early")
        if not series:
            raise InputError(
                "it holds no DICOM image, or is truncated; name a file that has pixels"
            )
        planes = _pick(series, request) if folder else next(iter(series.values()))
        planes, step = _arrange(planes, request)
        first = planes[0]
        request.allow((len(planes), first.header.Rows, first.header.Columns)[len(planes) == 1 :])
        stored = _decode(pydicom, planes)
    position, sizes = first.position(), first.spacing()
    if position is not None and sizes:
        steps = first.axes() * np.array(sizes)[:, None]
        steps = steps if step is None else np.vstack([step, steps])
        stored.placement = in_world(steps * _TO_RAS, position * _TO_RAS, "mm", request)
    elif sizes:
        stored.placement = Placement(tuple(sizes), "mm")
    return stored


def _files(folder: Path) -> list[Path]:
    """DICOM files directly in a folder, by signature or suffix. Hidden files do not count."""
    found = []
    for path in sorted(folder.iterdir()):
        if path.is_file() and not path.name.startswith("."):
            with path.open("rb") as file:
                if file.read(132)[128:] == b"DICM" or path.suffix.lower() == ".dcm":
                    found.append(path)
    return found


def _of_an_image(header: Any) -> bool:
    kind = header.file_meta.get("MediaStorageSOPClassUID")
    return kind is None or "Image Storage" in kind.name


def _pick(series: dict[str, list[_Plane]], request: Request) -> list[_Plane]:
    """The series with the number, description or UID asked for, or the only one."""
    names = {
        uid: (str(p[0].header.get("SeriesNumber")), p[0].header.get("SeriesDescription"), uid)
        for uid, p in series.items()
    }
    found = [uid for uid in series if request.variable is None or request.variable in names[uid]]
    if len(found) != 1:
        numbers = [number for number, _, _ in names.values()]
        choices = [
            (number if numbers.count(number) == 1 else uid) + (f" ({text})" if text else "")
            for number, text, uid in names.values()
        ]
        problem = "several series" if found else f"no series {request.variable!r}"
        raise request.choice_among(f"it holds {problem}", choices, next(iter(series)))
    return series[found[0]]


def _arrange(planes: list[_Plane], request: Request) -> tuple[list[_Plane], NDArray[Any] | None]:
    """The slices of one frame in the order of their positions, and the step between them."""
    first = planes[0]
    if "MOSAIC" in (first.header.get("ImageType") or ()):
        raise InputError("it is a mosaic of slices; convert the series to NIfTI")
    layouts = [[p.header.Rows, p.header.Columns, *p.spacing(), *p.axes().flat] for p in planes]
    for plane, layout in zip(planes, layouts, strict=True):
        if len(layout) != len(layouts[0]) or not np.allclose(layout, layouts[0], atol=1e-4):
            raise InputError(
                "its slices are mixed: {name} and {other} differ in size, pixel spacing or "
                "orientation; keep one stack of slices in a folder",
                name=first.path.name,
                other=plane.path.name,
            )
    planes = sorted(planes, key=lambda p: int(p.header.get("InstanceNumber") or 0))
    places = [place for plane in planes if (place := plane.position()) is not None]
    if len(places) < len(planes) or not first.spacing():
        return [planes[request.pick_frame(len(planes), "images without positions")]], None
    depths = np.array(places) @ np.cross(*first.axes()[::-1])
    order = np.argsort(depths)
    levels = np.split(order, np.flatnonzero(np.diff(depths[order]) > _SAME_PLACE) + 1)
    if len(fullest := max(levels, key=len)) != min(map(len, levels)):
        raise InputError(
            "its slices are mixed: only some share a position, as {name} and {other} do; keep "
            "one stack of slices in a folder",
            name=planes[fullest[0]].path.name,
            other=planes[fullest[1]].path.name,
        )
    frame = request.pick_frame(len(fullest), "images at each position")
    chosen = [sorted(level)[frame] for level in levels]
    if len(chosen) == 1:
        return [planes[chosen[0]]], None
    positions = np.array(places)[chosen]
    step = (positions[-1] - positions[0]) / (len(chosen) - 1)
    errors = np.linalg.norm(positions - positions[0] - np.outer(range(len(chosen)), step), axis=1)
    if errors.max() > _UNEVEN * np.linalg.norm(step):
        worst = planes[chosen[errors.argmax()]]
        raise InputError(
            "its slices are unevenly spaced, most of all at {name}; add any that are absent, or "
            "resample the series",
            name=worst.path.name,
        )
    return [planes[i] for i in chosen], step


def _decode(pydicom: Any, planes: list[_Plane]) -> Stored:
    header = planes[0].header
    values = np.stack([_pixels(pydicom, plane) for plane in planes])
    kind = header.get("PhotometricInterpretation")
    bits = header.get("BitsStored")
    part = 0 if len(planes) == 1 else slice(None)
    stored = Stored(values, white=2**bits - 1 if values.dtype.kind == "u" else None)
    if (padding := header.get("PixelPaddingValue")) is not None and values.ndim == 3:
        limit = header.get("PixelPaddingRangeLimit", padding)
        low, high = np.sort(np.array([padding, limit]).astype(values.dtype))
        stored.missing = ((low <= values) & (values <= high))[part]
    rescales = np.array([plane.rescale() for plane in planes])
    if kind == "PALETTE COLOR":
        values = pydicom.pixels.apply_color_lut(values, header)[..., :3]
        stored.white = np.iinfo(values.dtype).max
    elif header.get("ModalityLUTSequence"):
        pairs = zip(values, planes, strict=True)
        values = np.stack([pydicom.pixels.apply_modality_lut(v, p.header) for v, p in pairs])
        stored.white = None
    elif (rescales == rescales[0]).all():
        stored.scale, stored.offset = rescales[0].tolist()
    else:
        values, stored.white = values * rescales[:, :1, None] + rescales[:, 1:, None], None
    stored.colour, stored.min_is_white = values.ndim == 4, kind == "MONOCHROME1"
    stored.values = values[part]
    return stored


def _pixels(pydicom: Any, plane: _Plane) -> NDArray[Any]:
    syntax = plane.header.file_meta.get("TransferSyntaxUID")
    if syntax and not (decoder := pydicom.pixels.get_decoder(syntax)).is_available:
        raise ImportError(
            f"its compression, {syntax.name}, needs one of pydicom's decoders; install one of: "
            + "; ".join(decoder.missing_dependencies)
        )
    try:
        if syntax and not syntax.is_deflated:
            return pydicom.pixels.pixel_array(plane.path, index=plane.index)
        whole = pydicom.dcmread(plane.path, force=True)
        whole.file_meta.TransferSyntaxUID = syntax or pydicom.uid.ImplicitVRLittleEndian
        return pydicom.pixels.pixel_array(whole, index=plane.index)
    except RuntimeError as error:
        raise InputError(
            "no installed decoder reads {name} ({error}); if the file is whole, install "
            "pylibjpeg[all] or python-gdcm",
            name=plane.path.name,
            error=error,
        ) from error
    except (ValueError, AttributeError, EOFError) as error:
        raise damaged("DICOM", f"{plane.path.name}: {error}") from error


def _is_marked(source: Source) -> bool:
    """The preamble is free, and often holds a TIFF header, which serves if pydicom is absent."""
    return source.starts_with(_MARK) and importlib.util.find_spec("pydicom") is not None


FORMATS = [
    Format("DICOM", load, _is_marked, Evidence.OVERRIDING),
    Format("DICOM", load, _MARK),
    Format("DICOM", load, lambda source: source.is_binary(".dcm"), Evidence.SUFFIX),
    Format("DICOM", load, lambda s: s.is_folder and bool(_files(s.named)), Evidence.HINT),
]
