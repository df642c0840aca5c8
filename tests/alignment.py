"""The planner of the common grid, for rasters."""

from dataclasses import replace

import numpy as np

from beckmann._align import plan
from beckmann._raster.raster import placement_of, raster_on


def plan_alignment(rasters, **options):
    """The plan, with its grid as an empty raster."""
    found = plan.plan_alignment(list(map(placement_of, rasters)), **options)
    return replace(found, grid=raster_on(found.grid, np.broadcast_to(0.0, found.grid.shape), ""))
