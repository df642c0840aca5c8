"""
Two images and their flux
=========================

How far apart are two photographs, and where does the brightness go? Both have 512 x 512 pixels,
and neither is shrunk. The streamlines follow the flux, and are thick where much mass passes.

The photographs ship with scikit-image: by Lav Varshney (CC0), and by NASA (public domain).
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import color, data

import beckmann

a, b = data.camera(), color.rgb2gray(data.astronaut())
s = beckmann.solve(a, b)
down, right = s.flux

figure, axes = plt.subplots(1, 3, figsize=(10, 3.7), layout="constrained")
axes[0].imshow(a, cmap="gray")
axes[1].imshow(b, cmap="gray")
axes[2].imshow(a / a.mean() - b / b.mean(), cmap="RdBu_r", vmin=-3, vmax=3)
pixels, amount = np.arange(512), np.hypot(down, right)
axes[2].streamplot(pixels, pixels, right, down, color="k", linewidth=3 * amount / amount.max())
titles = "a", "b", f"From red to blue: {s.distance:.1f} pixels"
for ax, title in zip(axes, titles, strict=True):
    ax.set(title=title, xticks=[], yticks=[], xlim=(0, 511), ylim=(511, 0))
plt.show()
