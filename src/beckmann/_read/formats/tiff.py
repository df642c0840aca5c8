"""TIFF, with its stacks, bands and GDAL's tags, through tifffile."""

import importlib.util
import logging
import math
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from beckmann._base.errors import require
from beckmann._read.formats.maps import dataset, describe, refuse_overviews
from beckmann._read.formats.sidecars import with_sidecar_mask, world_file
from beckmann._read.formats.tiff_sizes import is_map, is_placed, stated_placement
from beckmann._read.logs import held_back
from beckmann._read.references import require_siblings
from beckmann._read.request import ChoiceRefusal, Refusal, Request
from beckmann._read.source import Format, Source
from beckmann._read.stored import Stored, upright

_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB, _PALETTE, _CMYK, _YCBCR = 0, 1, 2, 3, 5, 6
_PREMULTIPLIED, _ALPHA = 1, 2
_ORIENTATION, _PHOTOMETRIC, _GDAL_METADATA, _GDAL_NODATA = 274, 262, 42112, 42113
_JPEG = (6, 7)
# What an .aux.xml file may hold besides statistics.
_STATEMENTS = re.compile(rb"<(SRS|GeoTransform|GCPList|NoDataValue|Scale|Offset|GeodataXform)\b")


def load(source: Source, request: Request) -> Stored:
    """An image, or a stack as a volume."""
    tifffile = require("tifffile", "images", "reading TIFF")
    with held_back("tifffile") as log, tifffile.TiffFile(source.on_disk(request)) as file:
        require_siblings(file, tifffile)
        # tifffile logs a broken chain of pages and goes on with those that it has.
        pages, series = len(file.pages), file.series
        errors = [r.getMessage() for r in log if r.levelno >= logging.ERROR]
        if errors or not pages:
            raise Refusal.damaged("TIFF", errors[0].rpartition("> ")[2] if errors else "no image")
        return _load(file, [s for s in series if not s.keyframe.is_mask], source, request)


def _load(file: Any, series: list[Any], source: Source, request: Request) -> Stored:
    series = [s for s in series if not s.keyframe.is_reduced] or series
    framed = any((s.shape, s.dtype) != (series[0].shape, series[0].dtype) for s in series)
    if framed:
        series = [series[request.pick_frame(len(series), "images of different sizes or types")]]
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
    left = [size for size, i in zip(sizes, index, strict=True) if isinstance(i, slice)]
    kept = "".join(a for a, _ in left)
    if (data := _window(file, page, kept, source, request)) is None:
        request.allow([n for a, n in left if a != "S"])
        request.allow((page.size // 5,))  # All bands of a page are decoded together.
        data = _decode(file, series, shape, index, request)
        data = np.moveaxis(data, kept.index("S"), -1) if "S" in kept else data[..., None]
    kept = kept.replace("S", "")

    turn = 1 if flat else int(page.tags.valueof(_ORIENTATION, 1))
    data = upright(data, turn, len(kept) - 2)
    if band == alpha:
        band += 1
    stored = _interpret(page, data, shown, band, alpha)
    if sidecar or (is_placed(page) and importlib.util.find_spec("rasterio")):
        with dataset(source, request) as stated:
            describe(stored, stated, min(band, stated.count - 1), request)
    stored.placement = stored.placement or stated_placement(file, page, kept, turn > 4, request)
    if stored.values.ndim - stored.colour == 2:
        for mask in (s.keyframe for s in file.series if s.keyframe.is_mask):
            if mask.shape == (page.imagelength, page.imagewidth) and len(series) == 1:
                stored.missing |= upright(mask.asarray() == 0, turn)
    return with_sidecar_mask(stored, source, band)


def _window(file: Any, page: Any, kept: str, source: Source, request: Request) -> Any:
    """The wanted part of one plain image with its samples last, or None if all is to be read."""
    if not request.window or not importlib.util.find_spec("rasterio"):
        return None
    alone = all(p.index == page.index or (p.is_reduced and not p.is_mask) for p in file.pages)
    plain = page.photometric == _MIN_IS_BLACK and page.tags.valueof(_ORIENTATION, 1) == 1
    if (
        not (alone and plain)
        or kept.replace("S", "") != "YX"
        or source.beside(".msk", replacing=False)
    ):
        return None
    shape = page.imagelength, page.imagewidth
    if not (
        part := request.part(shape, (page.tilelength, page.tilewidth) if page.is_tiled else None)
    ):
        return None
    with dataset(source, request) as stated:
        refuse_overviews(stated)
        ranges = tuple(own.indices(n)[:2] for own, n in zip(part, shape, strict=True))
        return np.moveaxis(stated.read(window=ranges), 0, -1)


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
        raise Refusal(f"its colour model, {name}, is not supported; save it as grey or RGB")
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
    channel = next((i for i in counts if axes[i] in "CS"), None)
    if channel is not None:
        request.note(variables=[str(k) for k in range(counts[channel])])
    if channel is not None and request.variable is not None:
        if not (request.variable.isdecimal() and int(request.variable) < counts[channel]):
            raise ChoiceRefusal(
                f"it has no channel {request.variable!r}; pass variable= with one "
                f"of 0 to {counts[channel] - 1}"
            )
        index[channel] = int(request.variable)
        del counts[channel]
    depth = next((i for i in reversed(counts) if axes[i] in "ZQI" and not flat), None)
    if len(counts) > 1 or request.frame is None or framed:
        counts = {i: n for i, n in counts.items() if i != depth}
    if len(counts) + framed > 1:
        if channel is not None and channel in counts:
            raise ChoiceRefusal(
                f"it holds {counts[channel]} channels in each frame; pass variable= "
                "with the channel and frame= with the frame, both counted from 0"
            )
        raise Refusal(f"it has too many axes ({axes[1:]}); save the part to compare")
    for i, count in counts.items():
        what = {"T": "time points", "C": "channels", "S": "bands"}.get(axes[i], "frames")
        index[i] = request.pick_frame(count, what)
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
            raise Refusal("some of its planes are absent; copy all files of the set")
        ends = np.add(part.dataoffsets, part.databytecounts)
        if part.parent is file and page.compression != 1 and ends.max() > file.filehandle.size:
            raise Refusal.damaged("TIFF", "its data end early")  # Some codecs would not notice.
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
    if page.photometric == _PALETTE:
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


FORMATS = [Format("TIFF", load, rb"II[*+]\0|MM\0[*+]")]
