"""A map's place on the ground, and the sidecars that may state it."""

import math
from collections.abc import Sequence
from pathlib import Path

from beckmann._base.errors import SpacingWarning
from beckmann._raster.projection import cautions_for
from beckmann._raster.units import rounded
from beckmann._read.geometry import Geometry
from beckmann._read.request import Refusal, Request
from beckmann._read.source import Source


def world_file(source: Source, *usual: str) -> Path | None:
    """The sidecar with an affine map, named after the file's own suffix or in a `usual` way."""
    own = source.suffix
    suffixes = (f"{own[:2]}{own[-1]}w", f"{own}w") if own else ()
    return next(filter(None, map(source.beside, (*suffixes, *usual, ".wld"))), None)


def on_ground(
    transform: Sequence[float], unit: str, crs: str | None, request: Request, *, placed: bool = True
) -> Geometry:
    """The grid whose corners lie at x = a column + b row + c and y = d column + e row + f."""
    a, b, c, d, e, f = transform[:6]
    spacing = math.hypot(b, e), math.hypot(a, d)
    if abs(a * b + d * e) > 0.01 * math.prod(spacing):
        raise Refusal("its cells are sheared; resample it to rectangular ones, as gdalwarp does")
    request.cautions.extend(map(SpacingWarning, cautions_for(crs)))
    directions = tuple(
        (x / (size or 1), y / (size or 1), 0.0)
        for (x, y), size in zip(((b, e), (a, d)), spacing, strict=True)
    )
    origin = (f + (d + e) / 2, c + (a + b) / 2) if placed else None
    return Geometry(tuple(map(rounded, spacing)), unit, origin, directions, crs=crs)
