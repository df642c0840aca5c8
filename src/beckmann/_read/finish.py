"""From what a reader found to the `Raster` or the `Points` that the caller gets."""

from dataclasses import replace

import numpy as np

from beckmann._base.errors import InputError, SphereWarning
from beckmann._raster.points import Points
from beckmann._raster.projection import sky_projection
from beckmann._raster.raster import Raster
from beckmann._read.doubts import doubt_of, thumbnail
from beckmann._read.request import Request
from beckmann._read.stored import Scattered, Stored, to_raster


def finished(stored: Stored, request: Request, name: str) -> Raster | Points:
    """Turn stored numbers into mass, and note what is doubtful about that."""
    raster = to_raster(stored, request, name)
    if isinstance(stored, Scattered):
        return _points(stored, raster)
    if request.table == "points" and stored.placement is None:
        raise InputError("it is no table, so `table='points'` does not apply; save it as CSV")
    if doubt := doubt_of(raster, stored, request):
        request.cautions.append(doubt)
    note_degrees(raster, request)
    return replace(raster, _colours=thumbnail(raster, stored, request)) if stored.colour else raster


def note_degrees(raster: Raster, request: Request) -> None:
    """Warn of a map whose lengths are degrees of latitude and longitude."""
    if raster.unit == "degree" and sky_projection(raster.crs) in (None, "CAR"):
        request.warn(
            "its cells are measured in degrees, and a degree of longitude shrinks towards the "
            "poles, so east-west moves count too much; measure along the globe with "
            "`domain=beckmann.Sphere.of(raster)|--sphere`, project the data, or give the cell "
            "sizes in km with `spacing=`",
            SphereWarning,
        )


def _points(stored: Scattered, raster: Raster) -> Points:
    """The points of a table, without those that `raster` marks as no-data."""
    kept = ~raster.mask.reshape(len(stored.places), -1).any(axis=1)
    if not kept.any():
        raise InputError("all its points are no-data; check `nodata=`")
    weights = raster.values[kept] if raster.values.ndim == 1 else None
    if weights is not None and not np.isfinite(weights).all():
        raise InputError(
            "a point has no finite weight; correct it, or pass `nodata=nan` to drop NaN"
        )
    return Points(stored.places[kept], weights, unit=stored.unit)
