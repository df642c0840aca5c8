"""Whether two descriptions are of one map projection."""

import importlib
import re
from typing import Any

from beckmann._base.errors import SpacingWarning
from beckmann._base.messages import Message
from beckmann._raster.units import EARTH_RADIUS

_MERCATOR = r'^EPSG:(3857|3785|900913|3395)$|(?i:(PROJECTION|METHOD|CF)\["mercator)'
"""Web Mercator under its present and former codes, World Mercator, and any by that name."""
_FLATTENING = 1 / 298
"""The Earth's: the radii of the spheres that stand for it are within this share of the mean."""


def cautions_for(crs: str | None) -> list[UserWarning]:
    """What to warn of, where a projection's lengths are far from the true ones."""
    message = Message(
        "it is in Web Mercator or another Mercator projection, whose lengths grow towards the "
        "poles, to twice the true ones at 60 degrees; project the data anew, or give the true "
        "cell sizes with `spacing=`"
    )
    return [SpacingWarning(message)] if re.search(_MERCATOR, crs or "") else []


def same_projection(first: str, other: str) -> bool:
    """Each is "EPSG:n" or WKT. Without rasterio, only equal texts are known to agree."""
    if first == other:
        return True
    if first.startswith("CF[") != other.startswith("CF["):
        return True  # CF's parameters alone cannot be compared with WKT; the lattices still are.
    try:
        rasterio = importlib.import_module("rasterio")
    except ImportError:
        return False
    kind = rasterio.crs.CRS
    try:
        with rasterio.Env():
            # Not `from_user_input`, which takes some texts for files or addresses.
            a, b = (
                kind.from_epsg(int(text[5:])) if text.startswith("EPSG:") else kind.from_wkt(text)
                for text in (first, other)
            )
            if a == b or (a.to_epsg() or "a") == (b.to_epsg() or "b"):
                return True
            # The PROJ parameters leave out names and the order of the axes.
            own = a.to_dict(), b.to_dict()
            return bool(own[0]) and (own[0] == own[1] or all(map(_is_global_degrees, own)))
    except ValueError:
        return False


def _is_global_degrees(proj: dict[str, Any]) -> bool:
    """Whether it is degrees from Greenwich on WGS 84, or on the sphere that weather models use."""
    sphere = abs(proj.get("R", 0) / (1000 * EARTH_RADIUS) - 1) < _FLATTENING
    figure = sphere or proj.get("datum") == "WGS84" or proj.get("ellps") in ("WGS84", "sphere")
    return proj.get("proj") == "longlat" and "pm" not in proj and figure


def sky_projection(crs: str | None) -> str | None:
    """For a FITS image of the sky, its projection's code, such as TAN."""
    found = re.search(r"(?:^| )(?:DEC-|[A-Z]LAT|[A-Z]{2}LT)-([A-Z]{3}) ", crs or "")
    return found[1] if found else None


def projection_name(crs: str) -> str:
    """The code, or the name in the WKT."""
    named = re.search(r'"([^"]+)"', crs)
    return named[1] if named else crs[:60]
