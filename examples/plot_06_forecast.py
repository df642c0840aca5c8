"""
A forecast that is displaced, or too wet
========================================

A pixel-wise score punishes a slightly displaced shower twice, where it fell and where it was
forecast, and so prefers to forecast no rain at all. The unbalanced distance prefers the near miss,
and splits each score into rain in the wrong place and rain in the wrong amount.

The price says that a missing or surplus litre is as bad as one that is 50 km off. The rain is
synthetic, and the red outline is what fell.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter

import beckmann

PRICE = 50  # km
y, x = np.indices((160, 160))
texture = np.exp(6 * gaussian_filter(np.random.default_rng(0).normal(size=x.shape), 4))
band = np.exp(-(((x - 50 - 0.3 * (y - 80)) / 9) ** 2) - ((y - 80) / 40) ** 2)
observed = np.maximum(10 * texture * band - 1, 0)  # mm, on cells of 1 km
forecasts = {
    "15 km off": np.roll(observed, 15, axis=1),
    "60 km off": np.roll(observed, 60, axis=1),
    "Too wet by half": 1.5 * observed,
    "No rain": 0 * observed,
}

figure, axes = plt.subplots(2, 4, figsize=(10, 4.4), height_ratios=(2, 1), layout="constrained")
for (top, bottom), (name, forecast) in zip(axes.T, forecasts.items(), strict=True):
    s = beckmann.solve(forecast, observed, spacing=1, unbalanced=PRICE)
    amount = PRICE * (s.created.sum() + s.destroyed.sum())
    parts = np.array([s.distance - amount, amount]) / observed.sum()
    rmse = np.sqrt(np.mean((forecast - observed) ** 2))

    top.imshow(forecast, cmap="Blues", vmin=0, vmax=15)
    top.contour(observed, [0.5], colors="C3", linewidths=1)
    top.set(title=f"{name}\nRMSE {rmse:.1f} mm", xticks=[], yticks=[])
    bottom.bar(["place", "amount"], parts, color=["C1", "C0"])
    bottom.set(title=f"Distance {parts.sum():.0f} km", ylim=(0, 65))
plt.show()
