"""Cell sizes, units and the place of a grid, as files state them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from beckmann._raster.raster import Directions
from beckmann._raster.units import factor
from beckmann._read.request import ChoiceRefusal, Refusal, dimensions


@dataclass(frozen=True)
class Geometry:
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
            "combines; pick one layer with select= (--select), or save the values alone as .npy"
        )
    return target, factors


def along(letter: str, step: float = 1.0) -> tuple[float, ...]:
    """The direction of an axis that runs along x, y or z, backwards if `step` is negative."""
    return tuple(math.copysign(1, step) if letter == other else 0.0 for other in "xyz")
