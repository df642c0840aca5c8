"""
A barycenter that ignores an outlier
====================================

Six pictures show a ring at slightly different places, and a seventh shows only a speck of dirt.
Their mean is a blur with a bright speck in it. The barycenter is a median of positions: one ring,
in the middle of the six.
"""

import matplotlib.pyplot as plt
import numpy as np

import beckmann

y, x = np.indices((96, 96))


def ring(row: float, column: float, radius: float) -> np.ndarray:
    image = np.exp(-((np.hypot(y - row, x - column) - radius) ** 2) / 6)
    return image / image.sum()


places = np.random.default_rng(3).normal(42, 4, (6, 2))
images = [ring(row, column, 22) for row, column in places] + [ring(84, 84, 3)]
centre = beckmann.barycenter(images)

figure, axes = plt.subplots(1, 3, figsize=(10, 3.7), layout="constrained")
panels = {
    "The seven inputs, overlaid": np.max(images, axis=0),
    "Their mean": np.mean(images, axis=0),
    "Their barycenter": centre,
}
for ax, (title, image) in zip(axes, panels.items(), strict=True):
    ax.imshow(image, cmap="magma", vmax=images[0].max())
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
