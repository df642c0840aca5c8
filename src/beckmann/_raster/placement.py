"""Where a grid lies. Readers make a `Placement`, and alignment compares two."""

import math
import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np

from beckmann._base.arrays import Host
from beckmann._base.errors import InputError
from beckmann._base.text import dimensions
from beckmann._raster.axes import Axis
from beckmann._raster.units import rounded

_LONGITUDE = re.compile(r"(r|grid_|nav_)?(lon|long|lng|longitude)s?(_?\d+)?", re.IGNORECASE)

Directions = tuple[tuple[float, ...], ...]
"""For each array axis, the unit vector in the file's x, y, z along which its index grows."""
ByAxis = tuple[Host | None, ...]
"""An array with a value for each cell along each axis, or None for an axis that has none."""


@dataclass(frozen=True, eq=False)
class Placement:
    """All that a source states of its grid: the axes, their coordinates, unit and projection."""

    spacing: tuple[float, ...]
    """The cell size along each axis. It is 1 where the source gives none."""
    unit: str
    """The unit of all lengths: "pixel" if the source gives no sizes, "" if they have no unit."""
    origin: tuple[float, ...] | None = None
    """The centre of the first cell, in the order of the axes unless `world` is set."""
    directions: Directions | None = None
    _: KW_ONLY
    shape: tuple[int, ...] = ()
    """The number of cells along each axis. A reader may leave it to its values."""
    path: str = ""
    """What messages call the source."""
    listed: bool = False
    """Whether the grid was inferred from the cells that a long table lists."""
    names: tuple[str, ...] | None = None
    """What the source calls each axis, if it names them."""
    coordinates: ByAxis | None = None
    """The centres of the cells in stored order, if the source lists them. Only a line, or an axis
    of latitudes, may be uneven, and `spacing` is then the mean step."""
    crs: str | None = None
    """The map projection: "EPSG:n", else WKT, else CF's parameters."""
    world: bool = False
    """Whether `origin` is the world's x, y, z, as in a scan."""
    labels: ByAxis | None = None
    """The labels of a table's rows and columns, as numbers or text."""
    curved: Host | None = None
    """The longitude and the latitude of every cell, with shape (2, *shape), if they are listed."""

    def __post_init__(self) -> None:
        if not all(0 < size < math.inf for size in self.spacing):
            sizes = dimensions(self.spacing)
            raise InputError("it states a cell size of {sizes}; correct its header", sizes=sizes)

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.spacing)

    @property
    def letters(self) -> list[int | None]:
        """For each axis, 0, 1 or 2 if it runs along x, y or z, and else None."""
        along = (np.flatnonzero(np.abs(x) > 1e-9) for x in self.directions or [()] * self.ndim)
        return [int(x[0]) if len(x) == 1 else None for x in along]

    @property
    def axis_names(self) -> tuple[str | None, ...]:
        """Each axis's name in the source, else the "x", "y" or "z" that it runs along, or None."""
        return self.names or tuple(None if k is None else "xyz"[k] for k in self.letters)

    @property
    def is_oblique(self) -> bool:
        """Whether some axis has a direction that is none of x, y and z."""
        return bool(self.directions) and None in self.letters

    @property
    def is_placed(self) -> bool:
        """Whether it says where any of its cells are."""
        return self.origin is not None or any(x is not None for x in self.coordinates or ())

    @property
    def tells_axes_apart(self) -> bool:
        """Whether it has directions, names or places for its axes."""
        return bool(self.directions or self.names or self.coordinates or self.origin)

    @property
    def origin_letters(self) -> list[int | None]:
        """Which of x, y and z each number of the origin is."""
        if self.world:
            return [0, 1, 2]
        directions = self.directions or ()
        is_flat = len(directions) == 2 and not any(z for _, _, z in directions)
        # An affine map's origin is y, x, however its rows run.
        return [1, 0] if is_flat and not (self.names or self.coordinates) else self.letters

    @property
    def corner(self) -> Host | None:
        """The x, y, z of the first cell, if the source gives them."""
        if not self.origin or not self.directions or None in (letters := self.origin_letters):
            return None
        point = np.zeros(3)
        point[np.array(letters[: len(self.origin)])] = self.origin
        return point

    def centres(self, j: int) -> Host | None:
        """The centres along axis j, as listed or else from the origin and the spacing."""
        if self.coordinates and self.coordinates[j] is not None:
            return self.coordinates[j]
        letter, corner = self.letters[j], self.corner
        if self.unit == "pixel" or not self.origin or (letter is None and self.directions):
            return None
        start = self.origin[j] if corner is None or letter is None else corner[letter]
        return start + (self._sign(j) or 1) * self.spacing[j] * np.arange(self.shape[j])

    def _sign(self, j: int) -> int:
        return int(np.sign(max(self.directions[j], key=abs))) if self.directions else 0

    def axes(self, scale: float = 1.0) -> list[Axis]:
        """The stored axes, measured along the source's own coordinates, times `scale`."""
        return [self._axis(j, scale) for j in range(self.ndim)]

    def _axis(self, j: int, scale: float) -> Axis:
        places, letter, sign, noise = self.centres(j), self.letters[j], self._sign(j), 0.0
        is_named = bool(self.names and _LONGITUDE.fullmatch(self.names[j]))
        longitude = self.unit == "degree" and (letter == 0 or is_named)
        step: float | None = self.spacing[j] * scale
        if self.coordinates and self.coordinates[j] is not None:
            places = np.asarray(places, dtype=np.float64)
            if not np.isfinite(places).all():
                raise ValueError(f"{self.path} has coordinates that are not finite; remove them")
            with np.errstate(over="ignore"):
                if (places == places.astype(np.float32)).all() and (places % 1).any():
                    noise = float(np.spacing(np.float32(np.abs(places).max()))) * scale
            if longitude and not self.listed:
                unwrapped = np.unwrap(places, period=360)
                places = unwrapped if len(set(np.sign(np.diff(unwrapped)))) == 1 else places
            sign = int(np.sign(places[-1] - places[0])) or sign
        elif places is not None:
            sign = sign or 1
        elif self.unit == "pixel" or (self.coordinates and not self.origin):
            step = None
        return Axis(
            path=self.path,
            size=self.shape[j],
            step=step,
            places=None if places is None else places * scale,
            sign=sign,
            letter=letter,
            listed=self.listed,
            longitude=longitude,
            noise=noise,
        )

    @property
    def lat_lon(self) -> tuple[Host, Host, bool] | None:
        """The latitudes and longitudes of a map in degrees, and whether the latter come first."""
        places = {x.letter: x.places for x in self.axes() if x.letter in (0, 1) or x.size > 1}
        lat, lon = places.get(1), places.get(0)
        if self.unit != "degree" or len(places) != 2 or lat is None or lon is None:
            return None
        return lat, lon, next(iter(places)) == 0

    def along(self, kept: Sequence[int]) -> Self:
        """The grid of some of the axes alone."""

        def rest(items: Any) -> Any:
            return items and tuple(items[j] for j in kept)

        if len(kept) == self.ndim:
            return self
        by_axis = "shape", "spacing", "directions", "names", "coordinates"
        changes = {name: rest(getattr(self, name)) for name in by_axis}
        return replace(self, origin=self.origin if self.world else rest(self.origin), **changes)

    def converted(self, unit: str, scale: float) -> Self:
        """The same grid in another unit, of which `scale` make one of its own."""

        def times(items: Any) -> Any:
            return items and tuple(None if x is None else x * scale for x in items)

        return replace(
            self,
            unit=unit,
            spacing=tuple(map(rounded, times(self.spacing))),
            origin=times(self.origin),
            coordinates=times(self.coordinates),
        )


def pixels(ndim: int, **more: Any) -> Placement:
    """A grid that has no cell sizes."""
    return Placement((1.0,) * ndim, "pixel", **more)
