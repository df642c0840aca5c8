"""MATLAB's .mat: through SciPy up to version 7, and through h5py for 7.3, which is HDF5."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beckmann._base.errors import require
from beckmann._read.references import elsewhere, refuse_elsewhere
from beckmann._read.request import Request
from beckmann._read.source import Evidence, Format, Source
from beckmann._read.stored import Stored

_INTEGERS = {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_NUMERIC = {"double", "single", "logical", "sparse", *_INTEGERS}


def load(source: Source, request: Request) -> Stored:
    """The chosen variable, with its axes in MATLAB's order."""
    path = source.on_disk(request)
    values = _hdf5(path, request) if source.format == "MATLAB 7.3" else _classic(path, request)
    if not isinstance(values, np.ndarray):  # A sparse matrix.
        values = values.tocsc()
        values.check_format()
        values = values.toarray()
    if values.ndim == 2 and 1 in values.shape and values.size > 1:  # MATLAB has no 1-D arrays.
        values = values.ravel()
    return Stored(values)


def _classic(path: Path, request: Request) -> Any:
    import scipy.io

    file: Any
    with path.open("rb") as file:
        found = scipy.io.whosmat(file)
        shapes = {n: shape for n, shape, kind in found if kind in _NUMERIC and n[:2] != "__"}
        name = request.pick_variable(shapes)
        index = request.leading(shapes[name])
        request.allow(shapes[name])
        file.seek(0)
        values: Any = scipy.io.loadmat(file, variable_names=[name])[name]
    return values[index] if index else values


def _hdf5(path: Path, request: Request) -> Any:
    import scipy.sparse

    h5py = require("h5py", "matlab", "reading MATLAB 7.3")
    with h5py.File(path, "r") as file:
        if outside := elsewhere(file, h5py):
            refuse_elsewhere(outside[0])
        shapes = {}
        for name, item in file.items():
            kind = item.attrs.get("MATLAB_class", "")
            kind = kind.decode() if isinstance(kind, bytes) else kind
            if kind not in _NUMERIC or "MATLAB_empty" in item.attrs:
                continue
            if "MATLAB_sparse" in item.attrs:
                shapes[name] = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
            else:
                shapes[name] = item.shape[::-1]
        name = request.pick_variable(shapes)
        index, item = request.leading(shapes[name]), file[name]
        if "MATLAB_sparse" not in item.attrs:
            return _complex_if_paired(item[(..., *index[::-1])]).T
        if "data" not in item:
            return np.zeros(shapes[name])
        request.allow(item["data"].shape)
        parts = _complex_if_paired(item["data"][:]), item["ir"][:], item["jc"][:]
        return scipy.sparse.csc_array(parts, shape=shapes[name])


def _complex_if_paired(values: NDArray[Any]) -> NDArray[Any]:
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


FORMATS = [
    Format("MATLAB 7.3", load, rb"MATLAB 7\.3 MAT"),
    Format("MATLAB", load, rb"MATLAB 5\.0 MAT|.{124}(\0\x01IM|\x01\0MI)"),
    Format("MATLAB", load, lambda source: source.is_binary(".mat"), Evidence.SUFFIX),
]
