"""From the rows of a table that lie on no lattice to `Points`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beckmann._raster.points import Points
from beckmann._raster.raster import Raster
from beckmann._read.request import Refusal, Request
from beckmann._read.stored import Stored


@dataclass(kw_only=True)
class Scattered(Stored):
    """Its values, in which no-data is looked for, are the weights, or else the coordinates."""

    places: NDArray[Any]
    unit: str


def or_points(raster: Raster, stored: Stored, request: Request) -> Raster | Points:
    """The raster made of `stored`, or the points whose values it holds."""
    if not isinstance(stored, Scattered):
        if request.table == "points" and stored.placement is None:
            raise Refusal("it is no table, so table='points' does not apply; save it as CSV")
        return raster
    kept = ~raster.mask.reshape(len(stored.places), -1).any(axis=1)
    if not kept.any():
        raise Refusal("all its points are no-data; check nodata=")
    weights = raster.values[kept] if raster.values.ndim == 1 else None
    if weights is not None and not np.isfinite(weights).all():
        raise Refusal("a point has no finite weight; correct it, or pass nodata=nan to drop NaN")
    return Points(stored.places[kept], weights, unit=stored.unit)
