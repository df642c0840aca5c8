"""Cell sizes, units and the place of a grid, as files state them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beckmann._base.errors import SpacingWarning
from beckmann._raster.axes import gaussian_latitudes
from beckmann._raster.projection import cautions_for
from beckmann._raster.raster import Directions
from beckmann._raster.units import factor, rounded
from beckmann._read.request import ChoiceRefusal, Refusal, Request, dimensions

SLANTED = "its axes are not at right angles, but distances are measured as if they were"
_SLANT = 0.01  # The cosine up to which an angle counts as right.


@dataclass(frozen=True)
class Placement:
    """The fields of `Raster` that describe its grid."""

    spacing: tuple[float, ...]
    unit: str
    origin: tuple[float, ...] | None = None
    directions: Directions | None = None
    listed: bool = False
    names: tuple[str, ...] | None = None
    coordinates: tuple[NDArray[Any] | None, ...] | None = None
    crs: str | None = None
    world: bool = False
    labels: tuple[NDArray[Any] | None, ...] | None = None

    def __post_init__(self) -> None:
        if not all(0 < size < math.inf for size in self.spacing):
            raise Refusal(
                f"it states a cell size of {dimensions(self.spacing)}; correct its header"
            )


def common_unit(units: Sequence[str]) -> tuple[str, list[float]]:
    """One unit for all axes, and each axis's factor to it."""
    target = next((unit for unit in reversed(units) if unit), "")
    factors = [f for unit in units if (f := factor(unit, target)) is not None]
    if len(factors) < len(units):
        raise ChoiceRefusal(
            f"its axes are in {', '.join(unit or 'no unit' for unit in units)}, which no distance "
            "combines; pick one layer with select=, or save the values alone as .npy"
        )
    return target, factors


def along(letter: str, step: float = 1.0) -> tuple[float, ...]:
    """The direction of an axis that runs along x, y or z, backwards if `step` is negative."""
    return tuple(math.copysign(1, step) if letter == other else 0.0 for other in "xyz")


def on_ground(
    transform: Sequence[float], unit: str, crs: str | None, request: Request, *, placed: bool = True
) -> Placement:
    """The grid whose corners lie at x = a column + b row + c and y = d column + e row + f."""
    a, b, c, d, e, f = transform[:6]
    spacing = math.hypot(b, e), math.hypot(a, d)
    if abs(a * b + d * e) > _SLANT * math.prod(spacing):
        raise Refusal("its cells are sheared; resample it to rectangular ones, as gdalwarp does")
    request.cautions.extend(map(SpacingWarning, cautions_for(crs)))
    height, width = (size or 1 for size in spacing)
    directions = (b / height, e / height, 0.0), (a / width, d / width, 0.0)
    origin = (f + (d + e) / 2, c + (a + b) / 2) if placed else None
    return Placement(tuple(map(rounded, spacing)), unit, origin, directions, crs=crs)


def with_gaussian_rows(grid: Placement, shape: tuple[int, int]) -> Placement:
    """A map in degrees with its true latitudes, if it starts as a global Gaussian grid does."""
    if not grid.origin or (lat := gaussian_latitudes(grid.origin[0], shape[0])) is None:
        return grid
    lon = grid.origin[1] + grid.spacing[1] * np.arange(shape[1])
    spacing = rounded(np.ptp(lat) / (shape[0] - 1)), grid.spacing[1]
    return replace(grid, spacing=spacing, origin=(float(lat[0]), lon[0]), coordinates=(lat, lon))


def in_world(steps: NDArray[Any], origin: NDArray[Any], unit: str, request: Request) -> Placement:
    """The grid whose axes advance by the rows of `steps`, in RAS+ coordinates."""
    sizes, directions, slanted = axes_of(steps)
    if slanted:
        request.warn(f"{SLANTED}; resample the volume")
    spacing = tuple(rounded(size, 6) for size in sizes)
    axes = tuple(map(tuple, directions.tolist()))
    return Placement(spacing, unit, tuple(origin.tolist()), axes, world=True)


def axes_of(steps: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any], bool]:
    """The length and the direction of each row, and whether any two are not at right angles."""
    sizes = np.linalg.norm(steps, axis=1)
    directions = steps / sizes[:, None]
    cosines = directions @ directions.T - np.eye(len(steps))
    return sizes, directions, bool(np.abs(cosines).max() > _SLANT)
