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


@checking_kernel
def halve(x: Host, out: Host, share: float) -> None:
    """`Backend.halve` on masses, with all images' rows on one axis. `share` is the parity's."""
    for i in range(out.shape[1]):
        upper, lower = x[2 * i], x[2 * i + 1]
        mass, down, across, parity, detail = out[0, i], out[1, i], out[2, i], out[3, i], out[4, i]
        for k in range(mass.size):
            p, q = np.float64(upper[2 * k]), np.float64(upper[2 * k + 1])
            r, s = np.float64(lower[2 * k]), np.float64(lower[2 * k + 1])
            left, right, sideways = r - p, s - q, (q + s) - (p + r)
            mass[k], down[k], across[k] = (p + r) + (q + s), (left + right) / 4, sideways / 4
            parity[k], detail[k] = (
                (left - right) * share,
                (abs(left) + abs(right) + abs(sideways)) / 4,
            )


@checking_kernel
def add_halves(x: Host, out: Host) -> None:
    """Add half of each block of 2 x 2 values to `out`."""
    for i in range(out.shape[0]):
        upper, lower, row = x[2 * i], x[2 * i + 1], out[i]
        for k in range(row.size):
            row[k] += ((upper[2 * k] + lower[2 * k]) + (upper[2 * k + 1] + lower[2 * k + 1])) / 2
