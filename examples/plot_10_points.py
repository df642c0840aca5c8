"""
Point clouds
============

Shared bicycles end the evening in the town's centre, and are wanted in the morning in three
suburbs. How far must the average bicycle be carried, and which goes where? ``Points`` needs no
grid, and at this size the answer is exact. The places are synthetic.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection

import beckmann

rng = np.random.default_rng(0)
parked = rng.normal(scale=(0.9, 0.6), size=(240, 2))
wanted = rng.normal(np.repeat([(-4, 1.5), (4, 2), (2, -2.5)], 80, axis=0), scale=0.6)

s = beckmann.solve(beckmann.Points(parked, unit="km"), beckmann.Points(wanted, unit="km"))
start, end = s.plan().nonzero()

figure, ax = plt.subplots(figsize=(7.5, 5), layout="constrained")
trips = np.stack([parked[start], wanted[end]], axis=1)
ax.add_collection(LineCollection(trips, colors="0.7", linewidths=0.5, zorder=0))
ax.scatter(*parked.T, s=12, color="C3", label="parked")
ax.scatter(*wanted.T, s=12, color="C0", label="wanted")
ax.set(title=f"{s.distance:.2f} km on average", xlabel="km", ylabel="km", aspect="equal")
ax.legend()
plt.show()
