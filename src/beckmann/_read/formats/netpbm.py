"""PGM and PPM. Pillow would stretch the values to its own range, and no-data values with them."""

import math
import re
from typing import IO

import numpy as np

from beckmann._read.request import Request, damaged
from beckmann._read.source import CHUNK, Format, Source, take
from beckmann._read.stored import Stored


def load(source: Source, request: Request) -> Stored:
    """The first image in the file, as stored."""
    stream = source.stream
    plain = stream.read(2) in (b"P2", b"P3")
    width, height, white = (_number(stream) for _ in range(3))
    if not 0 < white < 65536:
        raise damaged(source.format, f"its maximum value is {white}")
    request.allow((height, width))
    request.pick_frame(1)
    colour = source.format == "PPM"
    shape = (height, width, 3) if colour else (height, width)
    count = math.prod(shape)
    dtype = np.dtype("u1" if white < 256 else ">u2")
    if plain:
        words = re.sub(rb"#[^\r\n]*", b"", stream.read(16 * count + CHUNK)).split(None, count)
        if len(words) < count:
            raise damaged(source.format, f"{len(words)} of {count} values")
        values = np.array([int(word) for word in words[:count]], dtype)
    else:
        values = np.frombuffer(take(stream, count * dtype.itemsize, source.format), dtype)
    white = max(white, int(values.max(initial=0)))
    return Stored(values.reshape(shape), colour=colour, white=white)


def _number(stream: IO[bytes]) -> int:
    """The header's next number, and the one blank after it."""
    digits = b""
    while byte := stream.read(1):
        if byte == b"#":
            stream.readline(CHUNK)
        elif not byte.isspace() and len(digits) < 20:
            digits += byte
            continue
        if digits:
            return int(digits)
    raise EOFError("the header is incomplete")


FORMATS = [Format("PGM", load, rb"P[25]\s+[#\d]"), Format("PPM", load, rb"P[36]\s+[#\d]")]
