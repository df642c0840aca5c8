"""Units of length: their spellings, and the conversion and rounding of sizes."""

import math
import re

EARTH_RADIUS = 6371.0088
"""The mean radius in km, by the IUGG."""
_SI = """yocto y -24, zepto z -21, atto a -18, femto f -15, pico p -12, nano n -9, micro µ -6,
milli m -3, centi c -2, deci d -1, deca da 1, hecto h 2, kilo k 3, mega M 6, giga G 9, tera T 12,
peta P 15, exa E 18, zetta Z 21, yotta Y 24"""
"""Each prefix of the SI that OME allows, with its symbol and its power of ten."""
_PREFIXES = [entry.split() for entry in _SI.split(",")]
METRES = {f"{symbol}m": float(f"1e{power}") for _, symbol, power in _PREFIXES} | {
    "m": 1.0,
    "Å": 1e-10,
    "inch": 0.0254,
    "ft": 0.3048,
    "US ft": 1200 / 3937,
    "yd": 0.9144,
    "mi": 1609.344,
}
_SPELLINGS = {f"{symbol}m": f"{prefix}meter" for prefix, symbol, _ in _PREFIXES} | {
    "µm": r"[uµ\N{GREEK SMALL LETTER MU}]m|\\u00b5m|micron|micrometer",
    "m": "m|meter",
    "Å": "angstrom|å",
    "inch": "in|inche?",
    "ft": "foot|feet",
    "US ft": "us survey foot|us-ft",
    "yd": "yard",
    "mi": "mile",
    "degree": "degree.*|deg|°",
    "": "1|unknown|none|pixel",
}
"""The patterns of each unit's other names, in lower case and without the plural."""


def unit_name(text: object) -> str:
    """The one spelling used here of a unit. Unknown ones stay as they are."""
    name = str(text).strip()
    key = re.sub(r"(?<=..)s$", "", name.lower().replace("metre", "meter"))
    spelled = (unit for unit, pattern in _SPELLINGS.items() if re.fullmatch(pattern, key))
    return name if name in METRES else key if key in METRES else next(spelled, name)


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
