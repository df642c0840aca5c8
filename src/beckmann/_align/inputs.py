"""One input, and its way to the common grid."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from beckmann._base.arrays import Array, Host
from beckmann._base.errors import NoGridError
from beckmann._base.lazy import is_lazy, is_stored
from beckmann._problem.inputs import as_array
from beckmann._problem.options import Options
from beckmann._raster.placement import Placement, pixels
from beckmann._raster.points import Points
from beckmann._raster.raster import Raster, placement_of
from beckmann._read import load
from beckmann._read.objects import grid_of, is_labelled, is_picture, name_of
from beckmann._read.request import Request


def has_labels(x: object) -> bool:
    """Whether an input is more than its numbers."""
    return type(x) is not np.ndarray and (is_labelled(x) or is_picture(x))


def has_points(inputs: Iterable[Any]) -> bool:
    """Whether any input is a set of scattered points."""
    return any(isinstance(x, Points) for x in inputs)


@dataclass(frozen=True, kw_only=True)
class Input:
    """One input, with what messages call it."""

    name: str
    given: Any
    """The user's object, or the `Raster` that was read from it."""
    dims: tuple[Hashable, ...] = ()
    """For a DataArray, the dimensions of its grid, which are its last."""
    moves: tuple[Callable[[Host], Host], ...] = ()
    """What takes an array of its cells to the common grid, in turn."""
    cautions: Sequence[UserWarning] = ()
    """What reading it gave to warn of."""

    def as_read(self, ndim: int | None) -> Self:
        """The input as a `Raster`, if it is an object that only `read` can place."""
        x = self.given
        if self.dims or isinstance(x, Raster) or not has_labels(x):
            return self
        if ndim and not is_picture(x) and np.ndim(x) > ndim:
            raise NoGridError(
                "{name} is a batch, whose coordinates only a DataArray can give", name=self.name
            )
        if not isinstance(found := load(x, request := Request()), Raster):
            raise NoGridError("{name} lists points; pass beckmann.read() of it", name=self.name)
        cautions = request.named_cautions(name_of(x))
        return replace(self, given=replace(found, path=self.name), cautions=cautions)

    def placement(self, ndim: int | None) -> Placement:
        """Where its cells are, as far as it tells. Other objects must be `as_read`."""
        if self.dims:
            return grid_of(self.given, self.dims, self.name)
        if isinstance(self.given, Raster):
            return placement_of(self.given)
        shape = np.shape(self.given)[-(ndim or 0) :]
        return pixels(len(shape), shape=shape, path=self.name)

    def then(self, move: Callable[[Host], Host]) -> Self:
        """With one more move."""
        return replace(self, moves=(*self.moves, move))

    def moved(self, array: Any, *, lazy: bool = False) -> Array:
        """An array of its cells, on the common grid. With `lazy`, stored values are not read."""
        if not (lazy and is_stored(array)):
            array = as_array(self.name, array)
        elif self.moves and is_lazy(array):
            array = array.map_blocks(np.ma.filled, 0, meta=np.empty(0, array.dtype))
        for move in self.moves:
            array = move(array)
        return array

    def values(self, *, lazy: bool = False) -> Array:
        """The input's values on the common grid, with 0 where it has none. Points stay points."""
        if isinstance(x := self.given, Points):
            return x
        return self.moved(
            x.data if self.dims else x.values if isinstance(x, Raster) else x, lazy=lazy
        )

    def covered(self) -> Host:
        """For a `Raster`, whether each common cell is one of its own."""
        return self.moved(np.ones(self.given.values.shape, np.uint8)) > 0

    def known(self) -> Host:
        """As `covered`, but without the cells that are no-data or NaN."""
        return self.moved((~np.isnan(self.given.values) & ~self.given.mask).astype(np.uint8)) > 0


class Aligned(NamedTuple):
    """Some inputs on one grid, or as points in one space."""

    inputs: Sequence[Input]
    options: Options
    """The caller's, with the spacing, `ndim` and domain that the inputs give."""
    grid: Placement | None = None
    """The common grid, if the inputs were aligned by their coordinates."""
    note: str = ""
    """One line on what is done to the inputs."""
    is_resampled: bool = False
    """Whether that can change the distance, by as much as the note says."""

    def arrays(self, *, lazy: bool = False) -> list[Array]:
        """The values of each input. Stored ones are read, unless `lazy` is set."""
        return [x.values(lazy=lazy) for x in self.inputs]
