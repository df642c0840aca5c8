"""
Walls and a cost map
====================

Gravel has to get from one pit to two building sites. On flat ground it goes straight. With the
high ground as walls, it goes round. With a cost that grows with the slope, it keeps to the valleys.

The terrain is an elevation model of the Jacksboro fault in Tennessee, which ships with Matplotlib.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data

import beckmann

CELL = (0.093, 0.074)  # km
height = get_sample_data("jacksboro_fault_dem.npz")["elevation"] / 1000  # km
slope = np.hypot(*np.gradient(height, *CELL))
y, x = np.indices(height.shape)
pit = np.hypot(y - 150, x - 40) < 12
sites = (np.hypot(y - 60, x - 340) < 12) | (np.hypot(y - 290, x - 340) < 12)

domains = {
    "Flat": beckmann.Grid(),
    "Walls above 700 m": beckmann.Grid(walls=height > 0.7).largest_region(),
    "Cost of 1 + 10 x slope": beckmann.Grid(cost=1 + 10 * slope),
}

figure, axes = plt.subplots(1, 3, figsize=(10, 3.9), layout="constrained")
for ax, (name, domain) in zip(axes, domains.items(), strict=True):
    s = beckmann.solve(pit, sites, spacing=CELL, domain=domain)
    traffic = np.hypot(*s.flux)
    ground = 0 * slope if domain.walls is None else domain.walls
    ax.imshow(slope if domain.cost is not None else ground, cmap="Greys", vmin=0, vmax=1.2)
    ax.imshow(traffic > 0, cmap="autumn", vmin=1, alpha=np.clip(traffic / 0.03, 0, 1))
    ax.contour(pit | sites, [0.5], colors="C0")
    ax.set(title=f"{name}: {s.distance:.0f} km", aspect=CELL[0] / CELL[1], xticks=[], yticks=[])
plt.show()
