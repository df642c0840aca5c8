"""One axis of a grid, as alignment measures it."""

from dataclasses import dataclass

import numpy as np

from beckmann._base.arrays import Host

_MILLIDEGREE = 1e-3
"""To which the first edition of GRIB gives a latitude."""
_BESSEL_ZERO = 2.404825557695773
"""The first of J0. Over n + 1/2, it is about the angle from the pole to the first of n rows."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Axis:
    """One axis of a raster."""

    path: str
    size: int
    step: float | None
    """The cell size, if the input states one."""
    places: Host | None
    """The centres of the cells in stored order, if the input says where they are."""
    sign: int
    """1 if the coordinate rises with the index, -1 if it falls, and 0 if that is not said."""
    letter: int | None
    """0, 1 or 2 if it runs along x, y or z."""
    listed: bool
    longitude: bool
    noise: float
    """What storage in single precision may have added to the places."""

    @property
    def gaussian(self) -> bool:
        """Whether the places are Gaussian latitudes, which are even to within rounding."""
        if self.places is None or self.letter != 1:
            return False
        true = gaussian_latitudes(abs(self.places[0]), self.size)
        return true is not None and np.allclose(abs(self.places), abs(true), 0, _MILLIDEGREE)

    def is_even(self, tolerance: float) -> bool:
        """Whether the places are equally far apart, to this share of a cell."""
        if self.places is None or self.size < 2:
            return True
        even, step = np.linspace(self.places[0], self.places[-1], self.size, retstep=True)
        allowed = tolerance * abs(step) + min(self.noise, abs(step) / 4)
        return bool(step and np.abs(self.places - even).max() <= allowed)


def gaussian_latitudes(first: float, rows: int) -> Host | None:
    """Those of a global Gaussian grid, if one of so many rows starts at this latitude."""
    if abs(90 - abs(first) - np.degrees(_BESSEL_ZERO / (rows + 0.5))) > 1 / rows + _MILLIDEGREE:
        return None  # Without the work of finding them.
    from scipy.special import roots_legendre

    found = np.degrees(np.arcsin(roots_legendre(rows)[0])) * -np.sign(first)
    return found if abs(found[0] - first) <= _MILLIDEGREE else None
