"""A large file as a Dask array. The file stays open, and each chunk is read when it is needed."""

import importlib.util
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from beckmann._base.errors import require
from beckmann._base.text import dimensions
from beckmann._raster.raster import MAX_CELLS, Raster
from beckmann._read.doubts import doubt_of
from beckmann._read.request import Request
from beckmann._read.stored import Large, located, to_raster

CHUNK_CELLS = 2**23
"""Each chunk takes up to about 30 bytes a cell while it is decoded."""


def can_be_lazy(large: Large) -> bool:
    """Whether to go through Dask. Without it, a grid within the usual limit is read whole."""
    return importlib.util.find_spec("dask") is not None or large.values.size > MAX_CELLS


class Windows:
    """The masses of a large grid, by index. What only they show is added to the request.

    `decoding` gives the context that turns a decoder's exceptions into ours.
    """

    def __init__(
        self, large: Large, request: Request, decoding: Callable[[], AbstractContextManager[None]]
    ) -> None:
        self.large, self.request, self.decoding = large, request, decoding
        self.shape, self.ndim = large.values.shape, large.values.ndim
        self.dtype = self[(slice(0, 1),) * self.ndim].dtype
        request.nodata_in_windows.clear()

    def __getitem__(self, index: tuple[slice, ...]) -> Any:
        with self.decoding():
            stored = self.large.part(index)
            part = to_raster(stored, self.request, "")
        self.request.nodata_in_windows[str(index)] = part.nodata_cells
        if not self.request.cautions and (doubt := doubt_of(part, stored, self.request)):
            self.request.warn("in a part of it, {doubt}", type(doubt), doubt=doubt)
        return part.values

    def raster(self, name: str) -> Raster:
        """The raster whose values are a Dask array."""
        dask = require("dask.array", "dask", f"a grid of {dimensions(self.shape)} cells")
        chunks = dask.core.normalize_chunks(
            "auto",
            self.shape,
            limit=CHUNK_CELLS * self.dtype.itemsize,
            dtype=self.dtype,
            previous_chunks=self.large.chunks or (1, *self.shape[1:]),
        )
        meta = np.empty(0, self.dtype)
        values = dask.from_array(self, chunks, name=False, meta=meta, fancy=False)
        return located(values, self.large.placement, name)
