"""
A volume
========

How far did a head move between two scans? Here the later scans are copies of the first, moved by
known amounts. The distance reads the movement off in mm, with no registration. The voxel-wise error
has no such unit, and is not proportional to it.

The MRI scan ships with NiBabel.
"""

from importlib.resources import files

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import shift

import beckmann

scan = beckmann.read(files("nibabel") / "tests/data/example4d.nii.gz", frame=0)
before = np.pad(scan.values.astype(float), [(0, 0), (0, 8), (0, 0)])  # Room to move.
moves = np.array([1, 3, 6, 10, 15])  # mm
after = np.array(
    [shift(before, mm * np.divide((0.8, 0.6, 0), scan.spacing), order=1) for mm in moves]
)

s = beckmann.solve(before, after, ndim=3, spacing=scan.spacing)
errors = np.linalg.norm((after - before).reshape(len(moves), -1), axis=1)

figure, axes = plt.subplots(1, 3, figsize=(10, 3.6), layout="constrained")
axes[0].imshow(before[..., 12], cmap="gray")
axes[0].contour(after[-1, ..., 12], [150], colors="C1", linewidths=1)
axes[0].set(title="One slice, and its outline 15 mm on", ylim=(112, 20), xticks=[], yticks=[])
axes[1].plot(moves, s.distance, "o-")
axes[1].set(title="Distance, mm", xlabel="movement, mm", xlim=0, ylim=0)
axes[2].plot(moves, errors / errors.max(), "o-", color="C3")
axes[2].set(title="Voxel-wise error, relative", xlabel="movement, mm", xlim=0, ylim=0)
plt.show()
