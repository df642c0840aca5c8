"""TIFF, with its stacks, bands and GDAL's tags, through tifffile."""

import importlib.util
import logging
import math
import re
import threading
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from beckmann._base.errors import ChoiceError, InputError, require
from beckmann._read.dimension import Dimension
from beckmann._read.formats.maps import dataset, describe, placement_by_gdal, refuse_overviews
from beckmann._read.formats.sidecars import with_sidecar_mask, world_file
from beckmann._read.formats.tiff_sizes import is_map, is_placed, stated_placement
from beckmann._read.logs import held_back
from beckmann._read.references import companion_of, require_siblings
from beckmann._read.request import Request, damaged
from beckmann._read.selection import find, hint
from beckmann._read.source import Format, Source
from beckmann._read.stored import Large, Stored, upright

_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB, _PALETTE, _CMYK, _YCBCR = 0, 1, 2, 3, 5, 6
_PREMULTIPLIED, _ALPHA = 1, 2
_ORIENTATION, _PHOTOMETRIC, _GDAL_METADATA, _GDAL_NODATA = 274, 262, 42112, 42113
_JPEG = (6, 7)
_NAMES = {"T": "time", "C": "channel", "S": "band", "Z": "z", "R": "position", "P": "phase"}
_NAMES |= {"M": "tile", "A": "angle", "E": "wavelength", "H": "lifetime", "L": "exposure"}
"""What `select` calls each of tifffile's axes."""
# What an .aux.xml file may hold besides statistics.
_STATEMENTS = re.compile(rb"<(SRS|GeoTransform|GCPList|NoDataValue|Scale|Offset|GeodataXform)\b")


def load(source: Source, request: Request) -> Stored:
    """An image, or a stack as a volume."""
    tifffile = require("tifffile", "images", "reading TIFF")
    with held_back("tifffile") as log:
        file = source.hold(tifffile.TiffFile(source.on_disk(request)))
        if companion := companion_of(file, source, request):
            file = source.hold(tifffile.TiffFile(source.on_disk(request), omexml=companion))
        require_siblings(file, tifffile)
        # tifffile logs a broken chain of pages and goes on with those that it has.
        pages, series = len(file.pages), file.series
        errors = [r.getMessage() for r in log if r.levelno >= logging.ERROR]
        if errors or not pages:
            raise damaged("TIFF", errors[0].rpartition("> ")[2] if errors else "no image")
        return _load(file, [s for s in series if not s.keyframe.is_mask], source, request)


def _load(file: Any, series: list[Any], source: Source, request: Request) -> Stored:
    series = [s for s in series if not s.keyframe.is_reduced] or series
    series, framed = _pick_series(series, request)
    page = series[0].keyframe
    shown, alpha = _samples(page)
    sizes = list(zip(series[0].axes, series[0].shape, strict=True))
    if "".join(a for a, _ in sizes).replace("S", "")[-2:] != "YX":  # A reshaped array.
        sizes = list(zip(page.axes, page.shape, strict=True))
        sizes.insert(0, ("Q", series[0].size // page.size))
    sizes.insert(0, ("I", len(series)))
    axes, shape = "".join(a for a, _ in sizes), tuple(n for _, n in sizes)

    bands = page.samplesperpixel - (alpha is not None) if shown == 1 else 1
    sidecar = _sidecar(source, page)
    flat = is_map(page) or sidecar is not None
    index, band = _select(axes, shape, bands, flat, framed, request)
    band += band == alpha
    left = [size for size, i in zip(sizes, index, strict=True) if isinstance(i, slice)]
    kept, grid = "".join(a for a, _ in left), [n for a, n in left if a != "S"]
    turn = 1 if flat else int(page.tags.valueof(_ORIENTATION, 1))

    has_gdal = importlib.util.find_spec("rasterio") is not None
    if request.in_windows:
        request.in_windows = has_gdal and len(grid) == 2 and _is_one_plain_image(file, page, source)
    request.allow(grid)
    is_described = sidecar or (is_placed(page) and has_gdal)
    gdal: Any = (
        source.hold(dataset(source, request)) if is_described or request.is_large(grid) else None
    )
    placement = placement_by_gdal(gdal, request) if is_described else None
    placement = placement or stated_placement(file, page, len(grid), turn > 4, request)

    def stored_of(samples: NDArray[Any]) -> Stored:
        stored = _interpret(page, upright(samples, turn, len(grid) - 2), shown, band, alpha)
        if is_described:
            describe(stored, gdal, min(band, gdal.count - 1))
        return replace(stored, placement=placement)

    if request.is_large(grid):
        refuse_overviews(gdal)
        lock = threading.Lock()  # A dataset of GDAL's serves one thread at a time.

        def part(window: tuple[slice, ...]) -> Stored:
            ranges = tuple(x.indices(n)[:2] for x, n in zip(window, grid, strict=True))
            with lock:
                return stored_of(np.moveaxis(gdal.read(window=ranges), 0, -1))

        chunks = (page.tilelength, page.tilewidth) if page.is_tiled else None
        return Large(np.broadcast_to(0, grid), placement, part=part, chunks=chunks)
    request.allow((page.size // 5,))  # All bands of a page are decoded together.
    data = _decode(file, series, shape, index, request)
    stored = stored_of(np.moveaxis(data, kept.index("S"), -1) if "S" in kept else data[..., None])
    for mask in (s.keyframe for s in file.series if s.keyframe.is_mask):
        if list(mask.shape) == grid and len(series) == 1:
            stored.missing |= upright(mask.asarray() == 0, turn)
    return with_sidecar_mask(stored, source, band)


def _pick_series(series: list[Any], request: Request) -> tuple[list[Any], bool]:
    """The series that make one stack, and whether it took `frame` to pick them.

    Series of one size and type are slices, but for the separate Images of an OME-TIFF.
    """
    differ = any((s.shape, s.dtype) != (series[0].shape, series[0].dtype) for s in series)
    if not differ and (len(series) == 1 or series[0].kind != "ome"):
        return series, False
    positions = Dimension("position", len(series))
    if "position" in request.select:
        return [series[find(positions, request.select.pop("position"))]], False
    what = "images of different sizes or types" if differ else "separate images"
    return [series[request.pick_frame(len(series), what, partial(hint, [positions]))]], True


def _is_one_plain_image(file: Any, page: Any, source: Source) -> bool:
    """Whether a window of the file, as GDAL reads it, is all that there is to know of its cells."""
    alone = all(p.index == page.index or (p.is_reduced and not p.is_mask) for p in file.pages)
    plain = page.photometric == _MIN_IS_BLACK and page.tags.valueof(_ORIENTATION, 1) == 1
    return alone and plain and not source.beside(".msk", replacing=False)


def _sidecar(source: Source, page: Any) -> Path | None:
    """A file beside the TIFF that changes its meaning. As in GDAL, tags outrank a world file."""
    path = source.beside(".aux.xml", replacing=False)
    if path is None or not _STATEMENTS.search(path.read_bytes()):
        path = None if is_placed(page) else world_file(source, ".tfw")
    if path is not None:
        require("rasterio", "geo", f"reading its sidecar {path.name}")
    return path


def _samples(page: Any) -> tuple[int, int | None]:
    """How many samples make the colour, and which one is alpha."""
    kind = page.photometric
    if kind in (_MIN_IS_WHITE, _MIN_IS_BLACK, _PALETTE):
        shown = 1
    elif kind == _RGB or (kind == _YCBCR and page.compression in _JPEG):
        shown = 3
    elif kind == _CMYK and page.dtype.kind == "u":
        shown = 4
    else:
        name = getattr(kind, "name", kind)
        raise InputError(
            "its colour model, {name}, is not supported; save it as grey or RGB", name=name
        )
    extra = [i for i, use in enumerate(page.extrasamples) if use in (_PREMULTIPLIED, _ALPHA)]
    return shown, shown + extra[0] if extra else None


def _select(
    axes: str, shape: tuple[int, ...], bands: int, flat: bool, framed: bool, request: Request
) -> tuple[list[int | slice], int]:
    """The index that leaves a grid with its samples, and the band to take from those."""
    index: list[int | slice] = [
        slice(None) if a in "YXS" or n > 1 else 0 for a, n in zip(axes, shape, strict=True)
    ]
    counts = {i: n for i, n in enumerate(shape) if n > 1 and axes[i] not in "YXS"}
    if bands > 1:
        counts[axes.index("S")] = bands
    for i in [i for i in counts if _NAMES.get(axes[i]) in request.select]:
        axis = Dimension(_NAMES[axes[i]], counts.pop(i))
        index[i] = find(axis, request.select.pop(axis.name, None))
    picks = partial(
        hint, [Dimension(_NAMES[axes[i]], counts[i]) for i in counts if axes[i] in _NAMES]
    )
    channel = next((i for i in counts if axes[i] in "CS"), None)
    if channel is not None:
        request.notes["variables"] = [str(k) for k in range(counts[channel])]
    if channel is not None and request.variable is not None:
        if not (request.variable.isdecimal() and int(request.variable) < counts[channel]):
            raise ChoiceError(
                "it has no channel {variable!r}; pass `variable=` with one of 0 to {last}",
                variable=request.variable,
                last=counts[channel] - 1,
            )
        index[channel] = int(request.variable)
        del counts[channel]
    depth = next((i for i in reversed(counts) if axes[i] in "ZQI" and not flat), None)
    if len(counts) > 1 or request.frame is None or framed:
        counts = {i: n for i, n in counts.items() if i != depth}
    if len(counts) + framed > 1:
        if channel is not None and channel in counts:
            raise ChoiceError(
                "it holds {count} channels in each frame; pass `variable=` with the channel and "
                "`frame=` with the frame, both counted from 0",
                count=counts[channel],
            )
        raise ChoiceError(
            "it has too many axes ({axes}); pass `select=` with {picks}",
            axes=axes[1:],
            picks=picks(),
        )
    for i, count in counts.items():
        what = {"T": "time points", "C": "channels", "S": "bands"}.get(axes[i], "frames")
        index[i] = request.pick_frame(count, what, picks)
    if not counts and not framed:
        request.pick_frame(1)
    band = 0
    if "S" in axes:
        picked, index[axes.index("S")] = index[axes.index("S")], slice(None)
        band = picked if isinstance(picked, int) else 0
    return index, band


def _decode(
    file: Any, series: list[Any], shape: tuple[int, ...], index: list[int | slice], request: Request
) -> NDArray[Any]:
    """The indexed part of the stack, from only the pages that hold it where that is possible."""
    page = series[0].keyframe
    if page.compression not in (1, 8, 32946) or page.predictor == 3 or page.bitspersample % 8:
        require("imagecodecs", "images", "reading this TIFF's compression")
    split = next((k for k in range(len(shape)) if math.prod(shape[k:]) == page.size), None)
    split = None if split is None else max(split, len(shape) - len(page.shape))
    pages = [p for s in series for p in s.pages]
    if split is None or len(pages) != math.prod(shape[:split]):
        request.allow((math.prod(shape) // page.samplesperpixel,))
        return np.stack([s.asarray() for s in series]).reshape(shape)[tuple(index)]
    wanted = np.arange(len(pages)).reshape(shape[:split])[(*index[:split], ...)]
    data = np.empty((wanted.size, *page.shape), page.dtype)
    for plane, number in zip(data, wanted.flat, strict=True):
        part = pages[number]
        if part is None:
            raise InputError("some of its planes are absent; copy all files of the set")
        ends = np.add(part.dataoffsets, part.databytecounts)
        if part.parent is file and page.compression != 1 and ends.max() > file.filehandle.size:
            raise damaged("TIFF", "its data end early")  # Some codecs would not notice.
        plane[...] = part.asarray().reshape(page.shape)
    return data.reshape(wanted.shape + shape[split:])[(..., *index[split:])]


def _interpret(page: Any, data: NDArray[Any], shown: int, band: int, alpha: int | None) -> Stored:
    """Give the samples on the last axis their meaning."""
    bits = page.bitspersample
    white = 2**bits - 1 if data.dtype.kind in "ub" and isinstance(bits, int) else None
    stored = Stored(data[..., band] if shown == 1 else data[..., :3], colour=shown > 1, white=white)
    stored.min_is_white = page.tags.valueof(_PHOTOMETRIC) == _MIN_IS_WHITE
    if (text := page.tags.valueof(_GDAL_NODATA)) and text.strip():
        stored.hide_value(float(text.replace(",", ".")))
    if shown == 4 and white:
        stored.values = (white - stored.values) * (1 - data[..., 3:4] / white)
    if alpha is not None:
        stored.opacity = opacity = data[..., alpha] / (white or 1)
        if page.extrasamples[alpha - shown] == _PREMULTIPLIED:
            divisor = np.where(opacity > 0, opacity, 1)
            stored.values = stored.values / (divisor[..., None] if stored.colour else divisor)
            stored.values = np.minimum(stored.values, white or np.inf)
    # ImageJ's lookup table only colours the display of the counts.
    if page.photometric == _PALETTE and not page.parent.is_imagej:
        colours = page.colormap.T
        if colours.max() > 255:  # 8-bit colours are widened by a factor of 256 or of 257.
            exact = not (colours % 256).any() or not (colours % 257).any()
            colours = colours >> 8 if exact else colours / 257
        stored.values = colours[stored.values.astype(np.intp)]
        stored.colour, stored.white = True, 255
    elif text := page.tags.valueof(_GDAL_METADATA):
        for item in ElementTree.fromstring(text):
            if item.get("sample") == str(band) and item.get("role") in ("scale", "offset"):
                setattr(stored, item.attrib["role"], float(item.text or ""))
    return stored


FORMATS = [Format("TIFF", load, rb"II[*+]\0|MM\0[*+]", has_windows=True)]
