"""Which axis of one input is which of another, and where its cells are along it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beckmann._raster.raster import Directions, Raster

Places = NDArray[np.float64]

PARALLEL = 1e-3
"""By how much the components of two unit vectors of one direction may differ."""
SNAP = 0.02
"""How far from its lattice, in cells, a rounded coordinate may be. The readers allow the same."""

_LONGITUDE = re.compile(r"(r|grid_|nav_)?(lon|long|lng|longitude)s?(_?\d+)?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Axis:
    """One axis of one input, in the common unit."""

    path: str
    size: int
    step: float | None
    """The cell size, if the input states one."""
    places: Places | None
    """The centres of the cells in stored order, if the input says where they are."""
    sign: int
    """1 if the coordinate rises with the index, -1 if it falls, and 0 if that is not said."""
    listed: bool
    longitude: bool
    noise: float = 0.0
    """What storage in single precision may have added to the places."""

    def is_even(self, tolerance: float) -> bool:
        """Whether the places are equally far apart, to this share of a cell."""
        if self.places is None or self.size < 2:
            return True
        even, step = np.linspace(self.places[0], self.places[-1], self.size, retstep=True)
        allowed = tolerance * abs(step) + min(self.noise, abs(step) / 4)
        return bool(step and np.abs(self.places - even).max() <= allowed)


def differ(what: str, first: tuple[str, str], other: tuple[str, str], remedy: str) -> ValueError:
    """The refusal of two inputs, each given as its name and what it has."""
    return ValueError(f"the {what} differ: {' has '.join(first)}, {' has '.join(other)}; {remedy}")


def is_labelled(raster: Raster) -> bool:
    """Whether anything tells its axes apart."""
    return bool(raster._directions or raster._names or raster._coordinates or raster.origin)


def without_single_axes(raster: Raster, ndim: int) -> tuple[Raster, tuple[bool, ...]]:
    """Drop axes of length one, from the first, until `ndim` are left. Also which axes stay."""
    shape = raster.values.shape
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
        origin=raster.origin if raster._world else rest(raster.origin),
        _directions=rest(raster._directions),
        _names=rest(raster._names),
        _coordinates=rest(raster._coordinates),
    ), kept


def order_by_direction(frame: Directions, own: Directions) -> tuple[int, ...] | None:
    """For each axis of `frame`, the one of `own` that runs with or against it."""
    cosines = np.array(frame) @ np.array(own).T
    order = np.abs(cosines).argmax(axis=1)
    turned = np.array(own)[order] * np.sign(cosines[np.arange(len(order)), order])[:, None]
    if len(set(order)) < len(order) or not np.allclose(turned, frame, 0, PARALLEL):
        return None
    return tuple(order.tolist())


def order_by_name(frame: Sequence[str], own: Sequence[str]) -> tuple[int, ...]:
    """Axes of one name pair up, and the others keep their order."""
    if len({name.lower() for name in own}) == len(own):
        frame, own = [name.lower() for name in frame], [name.lower() for name in own]
    if len(set(frame)) < len(frame) or len(set(own)) < len(own):
        return tuple(range(len(own)))
    others = (j for j, name in enumerate(own) if name not in frame)
    return tuple(own.index(name) if name in own else next(others) for name in frame)


def letter_of(direction: Sequence[float]) -> int | None:
    """0, 1 or 2 for a direction along x, y or z, and None for an oblique one."""
    along = np.flatnonzero(np.abs(direction) > 1e-9)
    return int(along[0]) if len(along) == 1 else None


def origin_letters(raster: Raster) -> list[int | None]:
    """Which of x, y and z each number of the origin is."""
    letters = [letter_of(direction) for direction in raster._directions or ()]
    if raster._world:
        return [0, 1, 2]
    flat = len(letters) == 2 and not any(d[2] for d in raster._directions or ())
    # An affine map's origin is y, x, however its rows run.
    return [1, 0] if flat and not (raster._names or raster._coordinates) else letters


def corner(raster: Raster) -> Places | None:
    """The x, y, z of the first cell, if the input gives them."""
    letters = origin_letters(raster)
    if not raster.origin or not raster._directions or None in letters:
        return None
    point = np.zeros(3)
    point[np.array(letters[: len(raster.origin)])] = raster.origin
    return point


def axes_of(raster: Raster, scale: float) -> list[Axis]:
    """The stored axes, measured along the input's own coordinates."""
    axes, point = [], corner(raster)
    for j, size in enumerate(raster.values.shape):
        direction = raster._directions[j] if raster._directions else None
        letter = letter_of(direction) if direction else None
        sign = int(np.sign(max(direction, key=abs))) if direction else 0
        given = raster._coordinates[j] if raster._coordinates else None
        named = bool(raster._names and _LONGITUDE.fullmatch(raster._names[j]))
        longitude = raster.unit == "degree" and (letter == 0 or named)
        step: float | None = raster.spacing[j] * scale
        places, noise = None, 0.0
        if given is not None:
            places = np.asarray(given, dtype=np.float64)
            if not np.isfinite(places).all():
                raise ValueError(f"{raster.path} has coordinates that are not finite; remove them")
            with np.errstate(over="ignore"):
                if (places == places.astype(np.float32)).all() and (places % 1).any():
                    noise = float(np.spacing(np.float32(np.abs(places).max()))) * scale
            if longitude and not raster._listed:
                unwrapped = np.unwrap(places, period=360)
                places = unwrapped if len(set(np.sign(np.diff(unwrapped)))) == 1 else places
            places = places * scale
            sign = int(np.sign(places[-1] - places[0])) or sign
        elif raster.unit == "pixel" or (raster._coordinates and not raster.origin):
            step = None
        elif raster.origin and (letter is not None or not (direction or raster._world)):
            start = raster.origin[j] if point is None or letter is None else point[letter]
            sign = sign or 1
            places = (start + sign * raster.spacing[j] * np.arange(size)) * scale
        axes.append(Axis(raster.path, size, step, places, sign, raster._listed, longitude, noise))
    return axes


def described(directions: Directions) -> str:
    """Such as "axes along -y, +x"."""

    def name(vector: tuple[float, ...]) -> str:
        parts = [(c, letter) for c, letter in zip(vector, "xyz", strict=True) if abs(c) >= 5e-4]
        if len(parts) == 1:
            return ("+" if parts[0][0] > 0 else "-") + parts[0][1]
        return "".join(f"{c:+.3f}{letter}" for c, letter in parts)

    return "axes along " + ", ".join(map(name, directions))
