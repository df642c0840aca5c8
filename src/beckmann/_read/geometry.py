"""Cell sizes, units and the place of a grid, as files state them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from beckmann._raster.raster import Directions
from beckmann._read.request import Refusal, dimensions

METRES = {
    "Å": 1e-10,
    "nm": 1e-9,
    "µm": 1e-6,
    "mm": 1e-3,
    "cm": 1e-2,
    "inch": 0.0254,
    "ft": 0.3048,
    "US ft": 1200 / 3937,
    "m": 1.0,
    "km": 1e3,
}
_SPELLINGS = {
    "Å": ("angstrom", "å"),
    "nm": ("nm", "nanometer"),
    "µm": ("um", "µm", "\N{GREEK SMALL LETTER MU}m", "\\u00b5m", "micron", "micrometer"),
    "mm": ("mm", "millimeter"),
    "cm": ("cm", "centimeter"),
    "inch": ("in", "inch", "inche"),
    "ft": ("ft", "foot", "feet"),
    "m": ("m", "meter"),
    "km": ("km", "kilometer"),
    "": ("1", "unknown", "none", "pixel"),
}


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


def unit_name(text: object) -> str:
    """The one spelling used here of a unit. Unknown ones stay as they are."""
    name = str(text).strip()
    key = name.lower().replace("metre", "meter").removesuffix("s")
    if key.startswith("degree") or key in ("deg", "°"):
        return "degree"
    return next((unit for unit, spellings in _SPELLINGS.items() if key in spellings), name)


def factor(unit: str, target: str) -> float | None:
    """What turns sizes in `unit` into `target`, if anything does. No unit fits any."""
    if unit == target or not unit or not target:
        return 1.0
    return METRES[unit] / METRES[target] if unit in METRES and target in METRES else None


def common_unit(units: Sequence[str]) -> tuple[str, list[float]]:
    """One unit for all axes, and each axis's factor to it."""
    target = next((unit for unit in reversed(units) if unit), "")
    factors = [f for unit in units if (f := factor(unit, target)) is not None]
    if len(factors) < len(units):
        raise Refusal(
            f"its axes are in {', '.join(unit or 'no unit' for unit in units)}, which no distance "
            "combines; pick one layer with select= (--select), or save the values alone as .npy"
        )
    return target, factors


def along(letter: str, step: float = 1.0) -> tuple[float, ...]:
    """The direction of an axis that runs along x, y or z, backwards if `step` is negative."""
    return tuple(math.copysign(1, step) if letter == other else 0.0 for other in "xyz")


def rounded(size: float, digits: int = 12) -> float:
    """A size without the noise that its storage or a subtraction added."""
    return float(f"{size:.{digits}g}")
