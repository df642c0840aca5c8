"""A named dimension with its coordinate, and what the CF conventions say of its role."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beckmann._raster.units import METRES, unit_name

_LETTERS = {
    "x": r"[ng]?x(c|[th]|dim|_?\d|_coord\w*)?|(r|nav_|grid_)?lon(gitude)?(_?\d)?|easting"
    r"|projection_x_\w+|west_east(_stag)?|degrees?_?e(ast)?",
    "y": r"[ng]?y(c|[th]|dim|_?\d|_coord\w*)?|(r|nav_|grid_)?lat(itude)?(_?\d)?|northing"
    r"|projection_y_\w+|south_north(_stag)?|degrees?_?n(orth)?",
    "z": r"n?z(c|dim|_?\d)?|height|depth|altitude|p?lev(el)?|bottom_top(_stag)?",
}
_ANGLES = ("lat", "lon", "latitude", "longitude")
_ANGLE = (
    r"(?P<x>(nav_|[xt]|geo)?lon(g|gitude)?s?(_rho)?|degrees?_?e(ast)?)"
    r"|(?P<y>(nav_|[xt]|geo)?lat(itude)?s?(_rho)?|degrees?_?n(orth)?)"
)
_TIMES = r"t|(\w+_)?times?(_\w+|\d+)?"
_SERIES = (
    r"(year|season|month|week|day|date|hour|step|frame|band|channel|member|ensemble|realization"
    r"|run|sample|scenario|model|variable)s?"
)
OME_TYPE = "beckmann:type"
"""Our attribute for the type of an OME-Zarr axis."""
_UNNAMED = r"(phony_)?dim_\d+"  # What netCDF and xarray call a dimension that has no name.


def packing(attrs: Mapping[str, Any]) -> tuple[float, float]:
    """The scale and the offset that turn stored numbers into values."""
    scale, offset = attrs.get("scale_factor", 1), attrs.get("add_offset", 0)
    return float(np.ravel(scale)[0]), float(np.ravel(offset)[0])


@dataclass(frozen=True)
class Dimension:
    """One dimension of an array."""

    name: str
    size: int
    labels: NDArray[Any] | None = None
    """The coordinate as stored: numbers, dates or text."""
    attrs: Mapping[str, Any] = field(default_factory=dict)

    @property
    def unnamed(self) -> bool:
        """Whether it is no more than an axis of a plain array."""
        return self.labels is None and bool(re.fullmatch(_UNNAMED, self.name))

    @property
    def positions(self) -> NDArray[np.float64] | None:
        """The coordinate as numbers in `unit`, if it is not text."""
        if self.labels is None or self.labels.dtype.kind not in "iufmM":
            return None
        if self.labels.dtype.kind == "M":
            return (self.labels - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
        if self.labels.dtype.kind == "m":
            return self.labels / np.timedelta64(1, "D")
        scale, offset = packing(self.attrs)
        return self.labels.astype(np.float64) * scale + offset

    @property
    def unit(self) -> str:
        """That of the positions, or ""."""
        if self.labels is None:
            return ""
        if self.labels.dtype.kind in "mM":
            return "day"
        return unit_name(self.attrs.get("units", "degree" if self.name.lower() in _ANGLES else ""))

    @property
    def letter(self) -> str:
        """Which of x, y and z it is, or ""."""
        stated = (self.attrs.get(key, "") for key in ("axis", "standard_name", "units"))
        for name in (*stated, self.name):
            for letter, pattern in _LETTERS.items():
                if re.fullmatch(pattern, str(name).lower()):
                    return letter
        return ""

    @property
    def angle(self) -> str:
        """It is "x" for longitudes and "y" for latitudes, by its attributes or its name."""
        stated = (self.attrs.get(key, "") for key in ("standard_name", "units"))
        matches = (re.fullmatch(_ANGLE, str(name).lower()) for name in (*stated, self.name))
        return next((str(match.lastgroup) for match in matches if match), "")

    @property
    def is_time(self) -> bool:
        """Whether it is time, by its name or its coordinate."""
        dates = self.labels is not None and (
            self.labels.dtype.kind == "M" or any(hasattr(v, "year") for v in self.labels[:1])
        )
        return (
            dates
            or bool(re.fullmatch(_TIMES, self.name.lower()))
            or " since " in str(self.attrs.get("units", ""))
            or self.attrs.get("axis") == "T"
        )

    @property
    def is_series(self) -> bool:
        """Whether it is known to count grids, not cells."""
        text = self.labels is not None and self.labels.dtype.kind not in "iuf"
        named = bool(re.fullmatch(_SERIES, self.name.lower()))
        named |= self.attrs.get(OME_TYPE, "space") != "space"
        return self.is_time or named or (text and not self.letter)

    @property
    def is_space(self) -> bool:
        """Whether it is known to be a direction in space. Model and pressure levels are not."""
        if self.is_series or self.name.lower().startswith("wavelength"):
            return False
        if self.unit in METRES or self.unit == "degree":
            return True
        if self.letter == "z":
            return not self.unit and "lev" not in self.name.lower()
        return bool(self.letter or re.fullmatch(r"(row|col|column)s?", self.name.lower()))
