"""Moving one input's values onto the common grid."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Index = NDArray[np.intp]
"""For each cell of an input along an axis, its cell on the common axis."""


class Shares(NamedTuple):
    """How the cells of an axis, in rising order, give their mass to those of the common axis."""

    matrix: Any
    """Sparse, with a row for each common cell."""
    reach: float
    """In common cells: the most that the mass of a cell moves, as a root mean square."""
    extent: float
    """The length of the axis, in common cells."""

    def __call__(self, array: Any, *, axis: int) -> NDArray[Any]:
        values = np.moveaxis(np.ma.filled(array, 0), axis, 0)
        found = (self.matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
        return np.moveaxis(found, 0, axis).astype(_floating(values.dtype), copy=False)


def _floating(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype(np.float32 if dtype in (np.float16, np.float32) else np.float64)


def _along(array: Any, function: Any, axis: int, size: int, dtype: np.dtype[Any]) -> Any:
    """Apply what gives one axis a new size. Dask stays lazy."""
    if not hasattr(array, "map_blocks"):
        return function(array, axis=axis)
    array = array.rechunk({axis: -1})
    chunks = (*array.chunks[:axis], (size,), *array.chunks[axis + 1 :])
    meta = np.empty((0,) * array.ndim, dtype)
    return array.map_blocks(partial(function, axis=axis), chunks=chunks, dtype=dtype, meta=meta)


@dataclass(frozen=True, eq=False, kw_only=True)
class Move:
    """Where the cells of one input go."""

    path: str
    stored: int
    """The number of stored axes."""
    order: tuple[int, ...]
    """For each common axis, which of the stored axes it is. Any others have length one, and go."""
    indices: tuple[Index, ...]
    shares: tuple[Shares | None, ...]
    """For each axis that is resampled. Its indices then only put its own cells in order."""
    shape: tuple[int, ...]
    sums: bool
    """Whether values that share a cell add up, as on a line. If not, they are one meridian."""

    @property
    def turns(self) -> bool:
        """Whether the axes change their order."""
        return self.order != tuple(sorted(self.order))

    @property
    def flips(self) -> bool:
        """Whether an axis changes its direction."""
        return any(2 * np.count_nonzero(np.diff(i) < 0) >= max(len(i), 2) for i in self.indices)

    def __call__(self, array: Any) -> Any:
        """An array whose last axes are the input's grid, on the common grid. Dask stays lazy."""
        if self.stored > len(self.order):
            array = array[
                (..., *(slice(None) if j in self.order else 0 for j in range(self.stored)))
            ]
        lead = array.ndim - len(self.order)
        if self.turns:
            array = array.transpose(
                (*range(lead), *(lead + sorted(self.order).index(j) for j in self.order))
            )
        for axis, (index, shares) in enumerate(zip(self.indices, self.shares, strict=True), lead):
            common = self.shape[axis - lead]
            size = shares.matrix.shape[1] if shares else common
            if size > 1 and np.array_equal(index[::-1], np.arange(size)):
                array = array[(*[slice(None)] * axis, slice(None, None, -1))]
            elif not np.array_equal(index, np.arange(size)):
                scatter = partial(self._scatter, index=index, size=size)
                array = _along(array, scatter, axis, size, self._dtype(array.dtype, index))
            if shares:
                array = _along(array, shares, axis, common, _floating(array.dtype))
        return array

    def _dtype(self, dtype: np.dtype[Any], index: Index) -> np.dtype[Any]:
        """Sums of narrow integers would overflow."""
        return np.dtype(np.float64) if self.sums and len(np.unique(index)) < len(index) else dtype

    def _scatter(self, array: Any, *, axis: int, index: Index, size: int) -> NDArray[Any]:
        values = np.ma.filled(array, 0)
        shape = (*values.shape[:axis], size, *values.shape[axis + 1 :])
        result = np.zeros(shape, self._dtype(values.dtype, index))
        source, target = np.moveaxis(values, axis, 0), np.moveaxis(result, axis, 0)
        cells, first = np.unique(index, return_index=True)
        if len(cells) == len(index):
            target[index] = source
        elif self.sums:
            np.add.at(target, index, source)
        else:
            target[cells] = source[first]
            for again in np.setdiff1d(np.arange(len(index)), first):
                held, copy = target[index[again]], source[again]
                if held.any() and copy.any() and not np.allclose(held, copy, 1e-6, 0, True):
                    raise ValueError(
                        f"{self.path} holds one meridian twice, 360 degrees apart, with different "
                        "values; remove one of the two columns"
                    )
                target[index[again]] = held if held.any() else copy
        return result
