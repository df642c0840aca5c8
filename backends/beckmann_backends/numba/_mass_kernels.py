"""The two passes over the inputs."""

import numpy as np

from beckmann.backend import Host
from beckmann_backends.numba._jit import checking_kernel

RUN = 1024
"""Sums go in runs of this length, which keeps their rounding near that of a pairwise sum."""


@checking_kernel
def sums(a: Host, b: Host, out: Host) -> None:
    """Add the sums of a, b and a - b to the columns of `out`. Shapes are (batch, cells)."""
    for item in range(a.shape[0]):
        for start in range(0, a.shape[1], RUN):
            x, y = a[item, start : start + RUN], b[item, start : start + RUN]
            mass_a = mass_b = surplus = 0.0
            for k in range(x.size):
                p, q = np.float64(x[k]), np.float64(y[k])
                mass_a += p
                mass_b += q
                surplus += p - q
            out[item, 0] += mass_a
            out[item, 1] += mass_b
            out[item, 2] += surplus


@checking_kernel
def difference(a: Host, b: Host, ratio: Host, excess: Host, rho: Host, sums: Host) -> None:
    """`Backend.difference` on arrays of shape (batch, cells)."""
    for item in range(a.shape[0]):
        x, y, out, p, r = a[item], b[item], rho[item], ratio[item], excess[item]
        norm, gives, takes = 0.0, 0, 0
        for k in range(out.size):
            value = (x[k] - p * y[k]) - r * y[k]
            out[k] = value
            norm += abs(value)
            gives += value > 0
            takes += value < 0
        sums[item, 0], sums[item, 1], sums[item, 2] = norm, gives, takes
