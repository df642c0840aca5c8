"""The pixel sizes in GeoTIFF, OME, ImageJ and MetaMorph files. A print resolution is not one."""

from typing import Any
from xml.etree import ElementTree

from beckmann._base.errors import SpacingWarning, install_hint
from beckmann._raster.placement import Placement
from beckmann._raster.units import rounded, unit_name
from beckmann._read.placing import common_unit, on_ground
from beckmann._read.request import Request

_PIXEL_SCALE, _TIEPOINT, _TRANSFORMATION = 33550, 33922, 34264
_LINEAR_UNITS = {9001: "m", 9002: "ft", 9003: "US ft", 9036: "km"}
_ANGULAR_UNITS = {9101: "radian", 9104: "arc-second", 9105: "grad"}
_GEOGRAPHIC, _PIXEL_IS_POINT, _USER_DEFINED = 2, 2, 32767

Sizes = dict[str, tuple[float, str]]
"""The size and unit along those of X, Y and Z that have one."""


def is_map(page: Any) -> bool:
    """Whether the page is placed on the ground by an affine map."""
    return _PIXEL_SCALE in page.tags or _TRANSFORMATION in page.tags


def stated_placement(
    file: Any, page: Any, ndim: int, turned: bool, request: Request
) -> Placement | None:
    """The grid of an image or stack. `turned` says that its rows and columns were swapped."""
    if is_map(page):
        return _map(page, request)
    sizes = _ome(file, page) or _imagej(file, page) or _metamorph(file)
    if not {"X", "Y"} <= sizes.keys():
        return None
    order = [axis for axis in ("ZXY" if turned else "ZYX")[-ndim:] if axis in sizes]
    if len(order) < ndim:
        request.warn(
            "it gives pixel sizes but no distance between slices, so that counts as 1; pass "
            "`spacing=`",
            SpacingWarning,
        )
    unit, factors = common_unit(order, [sizes[axis][1] for axis in order], request.cautions)
    spacing = [rounded(sizes[axis][0] * f, 9) for axis, f in zip(order, factors, strict=True)]
    return Placement((1.0, *spacing)[-ndim:], unit)


def _map(page: Any, request: Request) -> Placement:
    """From the tags alone, for where rasterio is not installed."""
    keys = page.geotiff_tags or {}
    tie = page.tags.valueof(_TIEPOINT)
    if matrix := page.tags.valueof(_TRANSFORMATION):
        a, b, _, c, d, e, _, f = matrix[:8]
    else:
        width, height = page.tags.valueof(_PIXEL_SCALE)[:2]
        a, b, d, e = width, 0.0, 0.0, -height
        c, f = (tie[3] - tie[0] * width, tie[4] + tie[1] * height) if tie else (0.0, 0.0)
    if keys.get("GTRasterTypeGeoKey") == _PIXEL_IS_POINT:
        c, f = c - (a + b) / 2, f - (d + e) / 2
    if keys.get("GTModelTypeGeoKey") == _GEOGRAPHIC:
        unit = _ANGULAR_UNITS.get(keys.get("GeogAngularUnitsGeoKey", 0), "degree")
        code = keys.get("GeographicTypeGeoKey", 0)
    else:
        unit = _LINEAR_UNITS.get(keys.get("ProjLinearUnitsGeoKey", 0), "")
        code = keys.get("ProjectedCSTypeGeoKey", 0)
    if code == _USER_DEFINED:
        request.warn(
            "its projection has no EPSG code, so only rasterio can compare it: "
            + install_hint("geo")
        )
    crs = f"EPSG:{int(code)}" if code not in (0, _USER_DEFINED) else None
    return on_ground((a, b, c, d, e, f), unit, crs, request, placed=bool(matrix or tie))


def is_placed(page: Any) -> bool:
    """Whether the page's own tags give its origin as well as its cell sizes."""
    return _TRANSFORMATION in page.tags or (_PIXEL_SCALE in page.tags and _TIEPOINT in page.tags)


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
    notes = (file.stk_metadata if file.is_stk else None) or {}
    unit = unit_name(notes.get("CalibrationUnits", ""))
    if not (unit and notes.get("SpatialCalibration")):
        return {}
    found = {axis: notes.get(f"{axis}Calibration", 0) for axis in "XY"}
    found["Z"] = next(iter(notes.get("ZDistance", ())), 0)
    return {axis: (abs(float(size)), unit) for axis, size in found.items() if abs(size) > 0}
