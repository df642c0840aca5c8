"""Draw docs/img/ocean.png: a patch of mass goes from the Atlantic to the Indian Ocean.

The land mask is from NOAA's GLOBE, in the public domain. BECKMANN_DATA names the folder of public
data that docs/development.md describes.
"""

import os
from pathlib import Path

import numpy as np

import beckmann

COARSER = 4
"""From a quarter of a degree to one."""

with np.load(Path(os.environ["BECKMANN_DATA"], "field", "ocean_quarter_degree.npz")) as stored:
    lat, lon = (stored[name].reshape(-1, COARSER).mean(axis=1) for name in ("lat", "lon"))
    sea = stored["ocean"].reshape(len(lat), COARSER, len(lon), COARSER).mean(axis=(1, 3))


def patch(north: float, east: float) -> np.ndarray:
    """A bump, some degrees wide."""
    return np.exp(-((lat[:, None] - north) ** 2 + ((lon - east + 180) % 360 - 180) ** 2) / 80)


# A cell that is a quarter land is a wall, which keeps Suez and Panama shut.
ocean = beckmann.Sphere(lat, lon, walls=sea <= 0.75, density=True).largest_region()
solution = beckmann.solve(patch(22, -42), patch(-3, 76), domain=ocean)
beckmann.plot(solution).savefig(Path(__file__).parents[1] / "docs" / "img" / "ocean.png", dpi=120)
