"""What reading a file gives."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beckmann._base.arrays import Host
from beckmann._base.public import public
from beckmann._raster.placement import ByAxis, Directions, Placement

MAX_CELLS = 2**28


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
    # `Placement` describes these, but for the mask and the thumbnail of a colour picture.
    _directions: Directions | None = field(default=None, repr=False)
    _listed: bool = field(default=False, repr=False)
    _names: tuple[str, ...] | None = field(default=None, repr=False)
    _coordinates: ByAxis | None = field(default=None, repr=False)
    _crs: str | None = field(default=None, repr=False)
    _world: bool = field(default=False, repr=False)
    _missing: Host | None = field(default=None, repr=False)
    _labels: ByAxis | None = field(default=None, repr=False)
    _colours: Host | None = field(default=None, repr=False)
    _curved: Host | None = field(default=None, repr=False)

    def __iter__(self) -> Iterator[Any]:
        return iter((self.values, self.spacing))

    @property
    def coordinates(self) -> tuple[NDArray[Any] | None, ...]:
        """For each axis, the centres of its cells in `unit`, read-only.

        None for an axis that the source does not place, or that is oblique, as in a rotated map.
        """
        found = map(placement_of(self).centres, range(self.values.ndim))
        return tuple(None if x is None else np.broadcast_to(x, np.shape(x)) for x in found)

    @property
    def axes(self) -> tuple[str | None, ...]:
        """Each axis's name in the source, else the "x", "y" or "z" that it runs along, or None."""
        return placement_of(self).axis_names

    @property
    def crs(self) -> str | None:
        """The map projection, if one is stated: "EPSG:n", else WKT, else CF's parameters."""
        return self._crs

    @property
    def mask(self) -> NDArray[np.bool_]:
        """Whether each cell was marked as no-data, read-only."""
        return np.broadcast_to(False if self._missing is None else self._missing, self.values.shape)


_STATED = "directions", "listed", "names", "coordinates", "crs", "world", "labels", "curved"
"""The fields of `Placement` that a `Raster` keeps in private, as its pickles have them."""


def placement_of(raster: Raster) -> Placement:
    """Where the cells of a raster lie."""
    stated = {name: getattr(raster, f"_{name}") for name in _STATED}
    shape, path = raster.values.shape, raster.path
    return Placement(raster.spacing, raster.unit, raster.origin, shape=shape, path=path, **stated)


def raster_on(grid: Placement, values: Host, path: str) -> Raster:
    """Some values on their grid."""
    stated = {f"_{name}": getattr(grid, name) for name in _STATED}
    return Raster(values, grid.spacing, grid.unit, grid.origin, 0, path, **stated)


def colours_of(raster: Raster) -> Host | None:
    """The thumbnail of a colour picture."""
    return raster._colours  # noqa: SLF001
