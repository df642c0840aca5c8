"""The pixel sizes in GeoTIFF, OME, ImageJ and MetaMorph files. A print resolution is not one."""

import math
from typing import Any
from xml.etree import ElementTree

from beckmann._read.geometry import Geometry, common_unit, rounded, unit_name
from beckmann._read.request import Refusal, Request

_PIXEL_SCALE, _TIEPOINT, _TRANSFORMATION = 33550, 33922, 34264
_LINEAR_UNITS = {9001: "m", 9002: "ft", 9003: "US ft", 9036: "km"}
_ANGULAR_UNITS = {9101: "radian", 9104: "arc-second", 9105: "grad"}
_GEOGRAPHIC, _PIXEL_IS_POINT = 2, 2

Sizes = dict[str, tuple[float, str]]
"""The size and unit along those of X, Y and Z that have one."""


def is_map(page: Any) -> bool:
    """Whether the page is placed on the ground by an affine map."""
    return _PIXEL_SCALE in page.tags or _TRANSFORMATION in page.tags


def geometry(file: Any, page: Any, axes: str, turned: bool, request: Request) -> Geometry | None:
    """The grid of an image or stack. `turned` says that its rows and columns were swapped."""
    if is_map(page):
        return _map(page)
    sizes = _ome(file, page) or _imagej(file, page) or _metamorph(file)
    if not {"X", "Y"} <= sizes.keys():
        return None
    if len(axes) == 3 and "Z" not in sizes:
        request.cautions.append(
            "it gives pixel sizes but no distance between slices, so that counts as 1; "
            "pass spacing= (--spacing)"
        )
    order = ("ZXY" if turned else "ZYX")[-len(axes) :]
    stated = [sizes.get(axis, (1.0, "")) for axis in order]
    unit, factors = common_unit([unit for _, unit in stated])
    return Geometry(tuple(rounded(s[0] * f, 9) for s, f in zip(stated, factors, strict=True)), unit)


def _map(page: Any) -> Geometry:
    keys = page.geotiff_tags or {}
    if matrix := page.tags.valueof(_TRANSFORMATION):
        column, row = (matrix[0], matrix[4]), (matrix[1], matrix[5])
        corner = matrix[3], matrix[7]
    else:
        width, height = page.tags.valueof(_PIXEL_SCALE)[:2]
        column, row = (width, 0.0), (0.0, -height)
        tie = page.tags.valueof(_TIEPOINT)
        corner = tie and (tie[3] - tie[0] * width, tie[4] + tie[1] * height)
    spacing = math.hypot(*row), math.hypot(*column)
    if abs(row[0] * column[0] + row[1] * column[1]) > 0.01 * math.prod(spacing):
        raise Refusal("its cells are sheared; resample it to rectangular ones, as gdalwarp does")
    half = 0 if keys.get("GTRasterTypeGeoKey") == _PIXEL_IS_POINT else 0.5
    origin = tuple(corner[i] + half * (row[i] + column[i]) for i in (1, 0)) if corner else None
    if keys.get("GTModelTypeGeoKey") == _GEOGRAPHIC:
        unit = _ANGULAR_UNITS.get(keys.get("GeogAngularUnitsGeoKey", 0), "degree")
    else:
        unit = _LINEAR_UNITS.get(keys.get("ProjLinearUnitsGeoKey", 0), "")
    directions = tuple(
        (x / (size or 1), y / (size or 1), 0.0)
        for (x, y), size in zip((row, column), spacing, strict=True)
    )
    return Geometry(tuple(map(rounded, spacing)), unit, origin, directions)


def _ome(file: Any, page: Any) -> Sizes:
    if not file.is_ome:
        return {}
    images = ElementTree.fromstring(file.ome_metadata).findall(".//{*}Pixels")
    number = next((i for i, s in enumerate(file.series) if s.keyframe is page), 0)
    pixels = images[number].attrib if number < len(images) else {}
    return {
        axis: (float(size), unit_name(pixels.get(f"PhysicalSize{axis}Unit", "µm")))
        for axis in "XYZ"
        if (size := pixels.get(f"PhysicalSize{axis}"))
    }


def _imagej(file: Any, page: Any) -> Sizes:
    notes = file.imagej_metadata or {}
    unit = unit_name(notes.get("unit", ""))
    # ImageJ turns the print resolution of an image that it opens into a size in inches.
    if unit == "inch" or not (unit or "spacing" in notes):
        return {}
    sizes = {"Z": (abs(float(notes.get("spacing", 1))), unit_name(notes.get("zunit", unit)))}
    for axis, key in (("X", "unit"), ("Y", "yunit")):
        pixels, length = page.tags.valueof(f"{axis}Resolution", (1, 1))
        sizes[axis] = (length / pixels if pixels else 0.0, unit_name(notes.get(key, unit)))
    return sizes


def _metamorph(file: Any) -> Sizes:
    notes = file.stk_metadata if file.is_stk else None
    if not notes or not notes.get("SpatialCalibration"):
        return {}
    if not (unit := unit_name(notes.get("CalibrationUnits", ""))):
        return {}
    found = {axis: notes.get(f"{axis}Calibration", 0) for axis in "XY"}
    found["Z"] = next(iter(notes.get("ZDistance", ())), 0)
    return {axis: (abs(float(size)), unit) for axis, size in found.items() if abs(size) > 0}
