"""
Spectra
=======

Which reference matches a spectrum from an instrument that reads 4 nm too high? Its narrow lines
then miss those of the right reference, so a bin-wise comparison picks one that shares a line by
chance. The Wasserstein distance to the right one is just the 4 nm. The spectra are synthetic.
"""

import matplotlib.pyplot as plt
import numpy as np

import beckmann

nm = np.arange(400, 700, 0.1)


def spectrum(*lines: float) -> np.ndarray:
    return sum(np.exp(-(((nm - line) / 1.2) ** 2)) for line in lines)


references = {
    "A": spectrum(450, 490, 585, 640),
    "B": spectrum(435, 505, 546, 612),
    "C": spectrum(470, 550, 660, 680),
}
measured = spectrum(439, 509, 550, 616)

stack = np.array(list(references.values()))
distances = beckmann.distance(measured, stack, ndim=1, spacing=0.1)
errors = np.linalg.norm(measured - stack, axis=1)

figure, axes = plt.subplots(3, figsize=(8, 4.8), sharex=True, layout="constrained")
for ax, name, distance, error in zip(axes, references, distances, errors, strict=True):
    ax.fill_between(nm, references[name], color="C0", label="reference")
    ax.plot(nm, measured, color="C3", linewidth=1, label="measured")
    ax.set(title=f"{name}: distance {distance:.1f} nm, bin-wise error {error:.1f}", yticks=[])
axes[-1].set_xlabel("wavelength, nm")
axes[0].legend(loc="upper right")
plt.show()
