"""The axes of a raster, and where its cells are along them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from beckmann._base.arrays import Host
from beckmann._raster.raster import Raster, letter_of, stated

_LONGITUDE = re.compile(r"(r|grid_|nav_)?(lon|long|lng|longitude)s?(_?\d+)?", re.IGNORECASE)
_MILLIDEGREE = 1e-3
"""To which the first edition of GRIB gives a latitude."""
_BESSEL_ZERO = 2.404825557695773
"""The first of J0. Over n + 1/2, it is about the angle from the pole to the first of n rows."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Axis:
    """One axis of a raster."""

    path: str
    size: int
    step: float | None
    """The cell size, if the input states one."""
    places: Host | None
    """The centres of the cells in stored order, if the input says where they are."""
    sign: int
    """1 if the coordinate rises with the index, -1 if it falls, and 0 if that is not said."""
    letter: int | None
    """0, 1 or 2 if it runs along x, y or z."""
    listed: bool
    longitude: bool
    noise: float
    """What storage in single precision may have added to the places."""

    @property
    def gaussian(self) -> bool:
        """Whether the places are Gaussian latitudes, which are even to within rounding."""
        if self.places is None or self.letter != 1:
            return False
        true = gaussian_latitudes(abs(self.places[0]), self.size)
        return true is not None and np.allclose(abs(self.places), abs(true), 0, _MILLIDEGREE)

    def is_even(self, tolerance: float) -> bool:
        """Whether the places are equally far apart, to this share of a cell."""
        if self.places is None or self.size < 2:
            return True
        even, step = np.linspace(self.places[0], self.places[-1], self.size, retstep=True)
        allowed = tolerance * abs(step) + min(self.noise, abs(step) / 4)
        return bool(step and np.abs(self.places - even).max() <= allowed)


def axes_of(raster: Raster, scale: float = 1.0) -> list[Axis]:
    """The stored axes, measured along the raster's own coordinates, times `scale`."""
    axes, own = [], stated(raster)
    for j, places in enumerate(raster.coordinates):
        direction = own.directions[j] if own.directions else ()
        letter, sign = letter_of(direction), int(np.sign(max(direction, key=abs, default=0)))
        named = bool(own.names and _LONGITUDE.fullmatch(own.names[j]))
        longitude = raster.unit == "degree" and (letter == 0 or named)
        step: float | None = raster.spacing[j] * scale
        noise = 0.0
        if own.coordinates and own.coordinates[j] is not None:
            places = np.asarray(places, dtype=np.float64)
            if not np.isfinite(places).all():
                raise ValueError(f"{raster.path} has coordinates that are not finite; remove them")
            with np.errstate(over="ignore"):
                if (places == places.astype(np.float32)).all() and (places % 1).any():
                    noise = float(np.spacing(np.float32(np.abs(places).max()))) * scale
            if longitude and not own.listed:
                unwrapped = np.unwrap(places, period=360)
                places = unwrapped if len(set(np.sign(np.diff(unwrapped)))) == 1 else places
            sign = int(np.sign(places[-1] - places[0])) or sign
        elif places is not None:
            sign = sign or 1
        elif raster.unit == "pixel" or (own.coordinates and not raster.origin):
            step = None
        axis = Axis(
            path=raster.path,
            size=raster.values.shape[j],
            step=step,
            places=None if places is None else places * scale,
            sign=sign,
            letter=letter,
            listed=own.listed,
            longitude=longitude,
            noise=noise,
        )
        axes.append(axis)
    return axes


def gaussian_latitudes(first: float, rows: int) -> Host | None:
    """Those of a global Gaussian grid, if one of so many rows starts at this latitude."""
    if abs(90 - abs(first) - np.degrees(_BESSEL_ZERO / (rows + 0.5))) > 1 / rows + _MILLIDEGREE:
        return None  # Without the work of finding them.
    from scipy.special import roots_legendre

    found = np.degrees(np.arcsin(roots_legendre(rows)[0])) * -np.sign(first)
    return found if abs(found[0] - first) <= _MILLIDEGREE else None


def lat_lon(raster: Raster) -> tuple[Host, Host, bool] | None:
    """The latitudes and longitudes of a map in degrees, and whether the longitudes come first."""
    places = {x.letter: x.places for x in axes_of(raster) if x.letter in (0, 1) or x.size > 1}
    lat, lon = places.get(1), places.get(0)
    if raster.unit != "degree" or len(places) != 2 or lat is None or lon is None:
        return None
    return lat, lon, next(iter(places)) == 0


def tells_axes_apart(raster: Raster) -> bool:
    """Whether it has directions, names or places for them."""
    own = stated(raster)
    return bool(own.directions or own.names or own.coordinates or raster.origin)


def without_single_axes(raster: Raster, ndim: int) -> tuple[Raster, tuple[bool, ...]]:
    """Drop axes of length one, from the first, until `ndim` are left. Also which axes stay."""
    shape, own = raster.values.shape, stated(raster)
    dropped = [j for j, n in enumerate(shape) if n == 1][: len(shape) - ndim]
    kept = tuple(j not in dropped for j in range(len(shape)))
    if not dropped:
        return raster, kept

    def rest(items: Sequence[Any] | None) -> Any:
        return items and tuple(item for item, keep in zip(items, kept, strict=True) if keep)

    return replace(
        raster,
        values=np.broadcast_to(0.0, rest(shape)),
        spacing=rest(raster.spacing),
        origin=raster.origin if own.world else rest(raster.origin),
        _directions=rest(own.directions),
        _names=rest(own.names),
        _coordinates=rest(own.coordinates),
    ), kept
