"""Units of length: their spellings, and the conversion and rounding of sizes."""

import math

EARTH_RADIUS = 6371.0088
"""The mean radius in km, by the IUGG."""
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


def radius_in(unit: str) -> float | None:
    """The radius of a sphere on which distances are in degrees, or in this unit on the Earth."""
    scale = factor("km", unit)
    return math.degrees(1) if unit == "degree" else scale and EARTH_RADIUS * scale


def radius_unit(radius: float) -> str:
    """The reverse of `radius_in`."""
    return next((x for x in (*METRES, "degree") if radius_in(x) == radius), "in the radius's unit")


def rounded(size: float, digits: int = 12) -> float:
    """A size without the noise that its storage or a subtraction added."""
    return float(f"{size:.{digits}g}")
