"""Whether two descriptions are of one map projection."""

import importlib
import re

_MERCATOR = r'^EPSG:(3857|3785|900913|3395)$|(?i:(PROJECTION|METHOD|CF)\["mercator)'
"""Web Mercator under its present and former codes, World Mercator, and any by that name."""


def cautions_for(crs: str | None) -> list[str]:
    """What to warn of, where a projection's lengths are far from the true ones."""
    if not re.search(_MERCATOR, crs or ""):
        return []
    return [
        "it is in Web Mercator or another Mercator projection, whose lengths grow towards the "
        "poles, to twice the true ones at 60 degrees; project the data anew, or give the true "
        "cell sizes with spacing="
    ]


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
            return bool(a.to_dict()) and a.to_dict() == b.to_dict()
    except ValueError:
        return False


def projection_name(crs: str) -> str:
    """The code, or the name in the WKT."""
    named = re.search(r'"([^"]+)"', crs)
    return named[1] if named else crs[:60]
