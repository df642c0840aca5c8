"""NumPy's .npy and .npz. Only raw numbers are read, so nothing can be unpickled."""

import math
import zipfile
from typing import IO, Any

import numpy as np

from beckmann._base.errors import InputError
from beckmann._read.request import Request, Shape
from beckmann._read.source import ZIP, Format, Source, take
from beckmann._read.stored import Large, Stored, require_real


def _npz(source: Source, request: Request) -> Stored:
    with zipfile.ZipFile(source.on_disk(request)) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        if not members and archive.namelist():
            if "[Content_Types].xml" in archive.namelist() or "mimetype" in archive.namelist():
                raise InputError("the file is a spreadsheet or document; save the sheet as CSV")
            raise InputError("the file is a zip archive without NumPy arrays; unpack it")
        shapes = {}
        for member in members:
            with archive.open(member) as stream:
                shape, _, dtype = _header(stream)
            name = member.removesuffix(".npy")
            if dtype.kind in "biufc" or name == request.variable or len(members) == 1:
                shapes[name] = shape
        if {"indptr", "indices", "data"} <= shapes.keys() or {"row", "col", "shape"} <= {*shapes}:
            raise InputError("it holds a SciPy sparse matrix; save its toarray() with numpy.save")
        with archive.open(request.pick_variable(shapes) + ".npy") as stream:
            return _npy(source, request, stream)


def _header(stream: IO[bytes]) -> tuple[Shape, bool, np.dtype[Any]]:
    if np.lib.format.read_magic(stream) == (1, 0):
        return np.lib.format.read_array_header_1_0(stream)
    return np.lib.format.read_array_header_2_0(stream)


def _npy(source: Source, request: Request, member: IO[bytes] | None = None) -> Stored:
    stream = member or source.stream
    shape, fortran, dtype = _header(stream)
    require_real(dtype)
    index = request.leading(shape)
    if request.is_large(shape[len(index) :]):
        mapped = np.load(source.on_disk(request), mmap_mode="r")[index]
        return Large(mapped, part=lambda window: Stored(np.array(mapped[window])))
    if fortran:  # Its frames are interleaved, so all are read.
        request.allow(shape)
    elif index:
        before = int(np.ravel_multi_index(index, shape[: len(index)]))
        shape, index = shape[len(index) :], ()
        stream.seek(before * math.prod(shape) * dtype.itemsize, 1)
    data = take(stream, math.prod(shape) * dtype.itemsize, source.format)
    values = np.frombuffer(data, dtype).reshape(shape, order="F" if fortran else "C")
    return Stored(values[index] if index else values)


FORMATS = [Format(".npy", _npy, rb"\x93NUMPY", has_windows=True), Format(".npz", _npz, ZIP)]
