"""Where older pickles look for `Raster`."""

from beckmann._raster.raster import Raster

__all__ = ["Raster"]
