"""GRIB's messages: what to check before GDAL decodes the first, and which one to read."""

import contextlib
import mmap
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from beckmann._base.errors import ChoiceError, InputError
from beckmann._base.text import listing
from beckmann._read.dimension import Dimension
from beckmann._read.request import Request, damaged
from beckmann._read.selection import hint, matching
from beckmann._read.source import CHUNK

# The numbers of sections and templates in WMO's FM 92 GRIB, edition 2.
_GRID, _PACKING, _DATA = 3, 5, 7
_GAUSSIAN, _JPEG_2000 = 40, (40, 40000)
_CODE_STREAMS = (b"\xff\x4f\xff\x51\0", b"\0\0\0\x0cjP  ")
_MEMBER_PLACES = {"1": 16, "11": 16, "60": 16, "61": 16, "41": 17, "43": 17}
"""For each product template of an ensemble, the place of the member among its values."""
_VARYING = b"\xff\xff"  # Edition 1's number of points along a row, where each has its own.
_REDUCED = (
    "it is on a reduced grid, whose rows differ in length; resample it to a regular grid, as "
    "cdo setgridtype,regular does"
)


def check_grib(path: Path, request: Request) -> bool:
    """Refuse grids above the limit, and packed data that are not what they claim to be.

    Gives whether it states Gaussian latitudes.
    """
    if _starts_reduced(path):
        raise InputError(_REDUCED)
    packing, gaussian = None, False
    for number, start in _sections(path):
        if number == _GRID:
            request.allow((int.from_bytes(start[6:10]),))
            gaussian |= int.from_bytes(start[12:14]) == _GAUSSIAN
        elif number == _PACKING:
            packing = int.from_bytes(start[9:11])
        elif number == _DATA and packing in _JPEG_2000 and start[5:]:
            # GDAL offers these bytes to all of its drivers, those that follow references too.
            is_picture = start[5:].startswith(_CODE_STREAMS)
            if not is_picture:
                raise damaged("GRIB", "its packed data are not JPEG 2000")
    return gaussian


def pick_message(file: Any, request: Request) -> int:
    """The band, from 0, that `variable`, `select` and `frame` leave."""
    names = [file.tags(i).get("GRIB_ELEMENT", "") for i in file.indexes]
    chosen = request.pick_variable(dict.fromkeys(names, (2, 2)))
    bands = [i for i, name in enumerate(names) if name == chosen]
    labels = [_labels(file, band) for band in bands]
    # Each key is a coordinate along the one dimension that counts the messages.
    keys = dict.fromkeys(key for x in labels for key in x)
    columns = {key: np.array([x.get(key, np.nan) for x in labels]) for key in keys}
    left = np.arange(len(bands))
    for key, wanted in request.select.items():
        axis = Dimension(key, len(left), columns[key][left]) if key in keys else None
        if not (axis and (found := matching(axis, wanted))):
            raise ChoiceError(
                "it has no message with {key} {wanted}; pass `select=` with {hint}",
                key=key,
                wanted=wanted,
                hint=hint([axis]) if axis else f"some of: {listing(list(keys))}",
            )
        left = left[found]
    request.select.clear()
    varying = [Dimension(k, len(left), x[left]) for k, x in columns.items() if len({*x[left]}) > 1]
    return bands[left[request.pick_frame(len(left), "messages", partial(hint, varying))]]


def _labels(file: Any, band: int) -> dict[str, Any]:
    """What tells a message from the others of its element. Pressure is in hPa in both editions."""
    tags, labels = file.tags(band + 1), dict[str, Any]()
    if level := re.match(r"([-+.\de]+)\[(.*?)\]", file.descriptions[band] or ""):
        labels["level"] = level[1]
        with contextlib.suppress(ValueError):  # A layer, such as 0-10.
            labels["level"] = float(level[1]) / (100 if level[2] == "Pa" else 1)
    for key, tag in (("time", "GRIB_REF_TIME"), ("valid_time", "GRIB_VALID_TIME")):
        labels[key] = np.datetime64(int(tags[tag].split()[0]), "s")
    labels["step"] = (labels["valid_time"] - labels["time"]) / np.timedelta64(1, "h")
    if place := _MEMBER_PLACES.get(tags.get("GRIB_PDS_PDTN")):
        labels["member"] = int(tags["GRIB_PDS_TEMPLATE_ASSEMBLED_VALUES"].split()[place])
    return labels


def _starts_reduced(path: Path) -> bool:
    """Whether the first message lists how many points each row has."""
    with path.open("rb") as file:
        head = file.read(CHUNK)
    message = head[head.find(b"GRIB") :]
    if message[7] != 1:
        return any(next((start[10:11] for n, start in _sections(path) if n == _GRID), b""))
    grid = message[8 + int.from_bytes(message[8:11]) :]
    return bool(message[15] & 0x80) and _VARYING in (grid[6:8], grid[8:10])  # If it has a grid.


def _sections(path: Path) -> Iterator[tuple[int, bytes]]:
    """The number and first bytes of each section of each message."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        for at in [match.start() + 16 for match in re.finditer(rb"(?s)GRIB...\x02", data)]:
            while len(start := data[at : at + 16]) > 4 and not start.startswith(b"7777"):
                size = int.from_bytes(start[:4])
                if size < 5 or at + size > len(data):
                    raise damaged("GRIB", "a message ends early")
                yield start[4], start[:size]
                at += size
