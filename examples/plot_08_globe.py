"""
The globe
=========

A patch of plankton in the Atlantic, and one in the Indian Ocean: how far apart are they by sea? On
a ``Sphere`` lengths are in km and the longitudes wrap. With the land as walls, the way leads round
Africa.

The land mask is NOAA's GLOBE, in the public domain, from the package global-land-mask.
"""

import matplotlib.pyplot as plt
import numpy as np
from global_land_mask import globe

import beckmann

lat, lon = np.arange(-89.5, 90), np.arange(-179.5, 180)
# A cell with land at any of four places is a wall, which keeps Suez and Panama shut.
quarters = [(up, east) for up in (-0.25, 0.25) for east in (-0.25, 0.25)]
land = np.any([globe.is_land(lat[:, None] + up, lon + east) for up, east in quarters], axis=0)
ocean = beckmann.Sphere(lat, lon, walls=land, density=True).largest_region()


def patch(north: float, east: float) -> np.ndarray:
    return np.exp(-((lat[:, None] - north) ** 2 + (lon - east) ** 2) / 80)


a, b = patch(22, -42), patch(-3, 76)
s = beckmann.solve(a, b, domain=ocean)

figure, ax = plt.subplots(figsize=(9, 5), subplot_kw={"projection": "mollweide"})
place = np.radians(lon), np.radians(lat)
traffic = np.ma.masked_array(np.hypot(*s.flux), land)
ax.pcolormesh(*place, traffic, cmap="Blues", vmin=-0.02, vmax=0.12)
ax.contour(*place, a - b, [-0.3, 0.3], colors=["C1", "C3"])
ax.set(title=f"{s.distance:,.0f} km by sea", facecolor="tan", xticks=[], yticks=[])
figure.tight_layout()
plt.show()
