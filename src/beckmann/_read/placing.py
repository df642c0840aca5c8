"""The `Placement` of a grid, from the affine maps and the units that files state."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beckmann._base.errors import ChoiceError, InputError, SpacingWarning
from beckmann._base.messages import Message
from beckmann._base.text import listing
from beckmann._raster.axes import gaussian_latitudes
from beckmann._raster.placement import Placement
from beckmann._raster.projection import cautions_for
from beckmann._raster.units import factor, rounded
from beckmann._read.request import Request

SLANTED = (
    "its axes are not at right angles, but distances are measured as if they were; resample it"
)
_SLANT = 0.01  # The cosine up to which an angle counts as right.


def common_unit(
    names: Sequence[str], units: Sequence[str], cautions: list[UserWarning]
) -> tuple[str, list[float]]:
    """One unit for some named axes, and the factor of each to it. A guess goes into `cautions`."""
    target = next((unit for unit in reversed(units) if unit), "")
    factors = [f for unit in units if (f := factor(unit, target)) is not None]
    stated = listing([f"{x} in {unit or 'no unit'}" for x, unit in zip(names, units, strict=True)])
    if len(factors) < len(units):
        raise ChoiceError(
            "its axes are {stated}, which no distance combines; pick one layer with `select=` or "
            "`frame=`, or save the values alone as .npy",
            stated=stated,
        )
    if target and not all(units):
        guess = Message(
            "its axes are {stated}, and all are taken to be in {target}; if that is wrong, pick "
            "one layer with `select=`, or pass `spacing=`",
            stated=stated,
            target=target,
        )
        cautions.append(SpacingWarning(guess))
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
        raise InputError("its cells are sheared; resample it to rectangular ones, as gdalwarp does")
    request.cautions += cautions_for(crs)
    height, width = (size or 1 for size in spacing)
    directions = (b / height, e / height, 0.0), (a / width, d / width, 0.0)
    origin = (f + (d + e) / 2, c + (a + b) / 2) if placed else None
    return Placement(tuple(map(rounded, spacing)), unit, origin, directions, crs=crs)


def with_gaussian_rows(grid: Placement, shape: tuple[int, int]) -> Placement:
    """A map in degrees with its true latitudes, if it starts and ends as a Gaussian globe does."""
    height = grid.spacing[0] * (shape[0] - 1)
    if not grid.origin or abs(height - 2 * abs(grid.origin[0])) > grid.spacing[0]:
        return grid
    if (lat := gaussian_latitudes(grid.origin[0], shape[0])) is None:
        return grid
    lon = grid.origin[1] + grid.spacing[1] * np.arange(shape[1])
    spacing = rounded(np.ptp(lat) / (shape[0] - 1)), grid.spacing[1]
    return replace(grid, spacing=spacing, origin=(float(lat[0]), lon[0]), coordinates=(lat, lon))


def in_world(steps: NDArray[Any], origin: NDArray[Any], unit: str, request: Request) -> Placement:
    """The grid whose axes advance by the rows of `steps`, in RAS+ coordinates."""
    sizes, directions, slanted = axes_of(steps)
    if slanted:
        request.warn(SLANTED)
    spacing = tuple(rounded(size, 6) for size in sizes)
    axes = tuple(map(tuple, directions.tolist()))
    return Placement(spacing, unit, tuple(origin.tolist()), axes, world=True)


def axes_of(steps: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any], bool]:
    """The length and the direction of each row, and whether any two are not at right angles."""
    sizes = np.linalg.norm(steps, axis=1)
    directions = steps / sizes[:, None]
    cosines = directions @ directions.T - np.eye(len(steps))
    return sizes, directions, bool(np.abs(cosines).max() > _SLANT)
