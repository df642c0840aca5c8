"""
A morph
=======

Blending two frames gives two ghosts. ``interpolate`` carries each bit of mass part of its way
instead, so the horse stays one horse while it comes closer. It pales as its mass spreads out.

The silhouette ships with scikit-image, and is by Andreas Preuss (CC0).
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter
from skimage import data

import beckmann

a, b = np.zeros((2, 120, 190))
a[10:76, 5:85] = 1 - data.horse()[::5, ::5]
b[33:115, 85:185] = 1 - data.horse()[::4, ::4]
s = beckmann.solve(a, b)

figure, axes = plt.subplots(2, 5, figsize=(10, 2.8), layout="constrained")
for (top, bottom), t in zip(axes.T, np.linspace(0, 1, 5), strict=True):
    blend = (1 - t) * a / a.sum() + t * b / b.sum()
    morph = gaussian_filter(s.interpolate(t), 0.7)  # The blur hides a pixel's grain.
    for ax, frame in (top, blend), (bottom, morph):
        ax.imshow(frame, cmap="Greys", vmin=0, vmax=1 / a.sum())
        ax.set(xticks=[], yticks=[])
    top.set_title(f"t = {t}")
axes[0, 0].set_ylabel("Blend")
axes[1, 0].set_ylabel("Morph")
plt.show()
