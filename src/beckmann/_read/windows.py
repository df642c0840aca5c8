"""A large file as a Dask array, each of whose chunks is read when it is needed."""

import importlib.util
import threading
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from beckmann._base.errors import MassWarning, require, warn
from beckmann._raster.raster import MAX_CELLS, Raster
from beckmann._read.request import WINDOW, Window, dimensions

CHUNK_CELLS = 2**23
"""Each chunk opens the file anew, and takes up to about 30 bytes a cell while it is decoded."""
_LOCK = threading.Lock()  # Warning filters belong to the whole process.


class Windows:
    """What `read` gives for one file. If its values are lazy, `finish` follows their use."""

    def __init__(self, read: Callable[[], Any]) -> None:
        self._read, self._nodata, self._doubt = read, dict[str, int](), ""
        self.found = self._within(first := Window((slice(0, 1),) * 3))
        if first.whole is None:
            return
        self.shape, self.ndim, self.dtype = first.whole, len(first.whole), self.found.values.dtype
        if importlib.util.find_spec("dask") is None and first.cells <= MAX_CELLS:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # All but these were given already.
                warnings.simplefilter("default", MassWarning)
                self.found = read()
            return
        purpose = f"{self.found.path}: a grid of {dimensions(self.shape)} cells"
        dask = require("dask.array", "dask", purpose)
        chunks = dask.core.normalize_chunks(
            "auto",
            self.shape,
            limit=CHUNK_CELLS * self.dtype.itemsize,
            dtype=self.dtype,
            previous_chunks=first.chunks or (1, *self.shape[1:]),
        )
        values = dask.from_array(self, chunks, name=False, meta=self.found.values[:0], fancy=False)
        self.found = replace(self.found, values=values, nodata_cells=0, _missing=None)

    def _within(self, window: Window) -> Any:
        token = WINDOW.set(window)
        try:
            return self._read()
        finally:
            WINDOW.reset(token)

    def __getitem__(self, index: tuple[slice, ...]) -> Any:
        with _LOCK, warnings.catch_warnings(record=True, action="always") as caught:
            part: Raster = self._within(Window(index))
        doubts = (str(own.message) for own in caught or () if own.category is MassWarning)
        self._nodata[str(index)], self._doubt = part.nodata_cells, self._doubt or next(doubts, "")
        return part.values

    def finish(self) -> int:
        """Warn of what only the values show. Gives the number of no-data cells."""
        if self._doubt:
            warn(self._doubt.replace("its mass", "the mass of a part"), MassWarning)
        return sum(self._nodata.values()) or getattr(self.found, "nodata_cells", 0)
