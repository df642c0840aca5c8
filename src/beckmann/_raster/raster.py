"""What reading a file gives."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beckmann._base.arrays import Host
from beckmann._base.public import public

MAX_CELLS = 2**28

Directions = tuple[tuple[float, ...], ...]
"""For each array axis, the unit vector in the file's x, y, z along which its index grows."""


@public("beckmann")
@dataclass(frozen=True, eq=False)
class Raster:
    """The masses in a file and the grid they lie on. Unpacks as `values, spacing`."""

    values: NDArray[Any] = field(repr=False)
    """A real array of one to three axes, with 0 in no-data cells."""
    spacing: tuple[float, ...]
    """The cell size along each axis; 1 where the file gives none."""
    unit: str
    """That of the spacing: "pixel" if the file gives no sizes, "" if it gives them no unit."""
    origin: tuple[float, ...] | None
    """The centre of the first cell, in the order of the axes (for a scan, as world x, y, z)."""
    nodata_cells: int
    """How many cells were marked as no-data."""
    path: str
    """The file's name."""
    _directions: Directions | None = field(default=None, repr=False)
    _listed: bool = field(default=False, repr=False)
    """Whether the grid was inferred from the cells that a long table lists."""
    _names: tuple[str, ...] | None = field(default=None, repr=False)
    """What the source calls each axis, if it names them."""
    _coordinates: tuple[NDArray[Any] | None, ...] | None = field(default=None, repr=False)
    """Per axis, each cell's centre in `unit` and in stored order, if the source lists them.

    Only a line, or an axis of latitudes, may be uneven; `spacing` is then the mean step.
    """
    _crs: str | None = field(default=None, repr=False)
    _world: bool = field(default=False, repr=False)
    """Whether `origin` is the world's x, y, z, as in a scan, and not in the order of the axes."""
    _missing: NDArray[Any] | None = field(default=None, repr=False)
    _labels: tuple[NDArray[Any] | None, ...] | None = field(default=None, repr=False)
    """Per axis, the labels of a table's rows or columns, as numbers or text."""
    _colours: NDArray[Any] | None = field(default=None, repr=False)
    """A thumbnail in red, green and blue, if `values` are the luminance of a colour picture."""

    def __iter__(self) -> Iterator[Any]:
        return iter((self.values, self.spacing))

    @property
    def coordinates(self) -> tuple[NDArray[Any] | None, ...]:
        """For each axis, the centres of its cells in `unit`, read-only.

        None for an axis that the source does not place, or that is oblique, as in a rotated map.
        """
        found = (_centres(self, j) for j in range(self.values.ndim))
        return tuple(None if x is None else np.broadcast_to(x, np.shape(x)) for x in found)

    @property
    def axes(self) -> tuple[str | None, ...]:
        """Each axis's name in the source, else the "x", "y" or "z" that it runs along, or None."""
        letters = map(letter_of, self._directions or [()] * self.values.ndim)
        return self._names or tuple(None if k is None else "xyz"[k] for k in letters)

    @property
    def crs(self) -> str | None:
        """The map projection, if one is stated: "EPSG:n", else WKT, else CF's parameters."""
        return self._crs

    @property
    def mask(self) -> NDArray[np.bool_]:
        """Whether each cell was marked as no-data, read-only."""
        return np.broadcast_to(False if self._missing is None else self._missing, self.values.shape)


class Stated(NamedTuple):
    """What a raster's source states of its grid, with nothing derived. `Raster` describes each."""

    directions: Directions | None
    listed: bool
    names: tuple[str, ...] | None
    coordinates: tuple[Host | None, ...] | None
    crs: str | None
    world: bool
    labels: tuple[Host | None, ...] | None


def stated(x: Raster) -> Stated:
    """The package's view of the fields that users do not see."""
    return Stated._make(getattr(x, f"_{name}") for name in Stated._fields)


def colours_of(x: Raster) -> Host | None:
    """The thumbnail of a colour picture."""
    return x._colours  # noqa: SLF001


def letter_of(direction: Sequence[float]) -> int | None:
    """0, 1 or 2 for a direction along x, y or z, and None for an oblique one."""
    along = np.flatnonzero(np.abs(direction) > 1e-9)
    return int(along[0]) if len(along) == 1 else None


def origin_letters(raster: Raster) -> list[int | None]:
    """Which of x, y and z each number of the origin is."""
    own = stated(raster)
    if own.world:
        return [0, 1, 2]
    directions = own.directions or ()
    flat = len(directions) == 2 and not any(d[2] for d in directions)
    # An affine map's origin is y, x, however its rows run.
    return [1, 0] if flat and not (own.names or own.coordinates) else [*map(letter_of, directions)]


def corner(raster: Raster) -> Host | None:
    """The x, y, z of the first cell, if the input gives them."""
    letters = origin_letters(raster)
    if not raster.origin or not stated(raster).directions or None in letters:
        return None
    point = np.zeros(3)
    point[np.array(letters[: len(raster.origin)])] = raster.origin
    return point


def _centres(raster: Raster, j: int) -> Host | None:
    """Those listed for an axis, or else those that follow from the origin and the spacing."""
    own = stated(raster)
    if own.coordinates and own.coordinates[j] is not None:
        return own.coordinates[j]
    direction = own.directions[j] if own.directions else ()
    letter, point = letter_of(direction), corner(raster)
    if raster.unit == "pixel" or not raster.origin or (letter is None and (direction or own.world)):
        return None
    start = raster.origin[j] if point is None or letter is None else point[letter]
    sign = 1 if letter is None else np.sign(direction[letter])
    return start + sign * raster.spacing[j] * np.arange(raster.values.shape[j])
