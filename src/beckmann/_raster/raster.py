"""What reading a file gives."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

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
    """The centre of the first cell, in the order of the axes (for NIfTI, as world x, y, z)."""
    nodata_cells: int
    """How many cells were marked as no-data."""
    path: str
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
    """The map projection, as "EPSG:n" where it has a code and else as WKT."""
    _world: bool = field(default=False, repr=False)
    """Whether `origin` is the world's x, y, z, as in a scan, and not in the order of the axes."""
    _missing: NDArray[Any] | None = field(default=None, repr=False)
    """Whether each cell was marked as no-data, if any was."""

    def __iter__(self) -> Iterator[Any]:
        return iter((self.values, self.spacing))
