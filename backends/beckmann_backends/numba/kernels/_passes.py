"""The primitives that are one pass over their arrays, and run once for each solve or level."""

import numpy as np

from beckmann.backend import Host
from beckmann_backends.numba._jit import checking_kernel, kernel

RUN = 1024
"""Sums go in runs of this length, which keeps their rounding near that of a pairwise sum."""


@checking_kernel
def sums(a: Host, b: Host, out: Host) -> None:
    """Add the sums of a, b and a - b, of shape (batch, cells), to `out`, of shape (batch, 3)."""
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
    """Write the results of `Backend.difference` for inputs of shape (batch, cells)."""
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
    """Write the five arrays of `Backend.halve` for the masses `x`, with `share` for the fourth.

    `x` has the shape (batch * rows, columns), and `out` (5, batch * rows / 2, columns / 2).
    """
    for i in range(out.shape[1]):
        upper, lower = x[2 * i], x[2 * i + 1]
        mass, down, across, parity, detail = out[0, i], out[1, i], out[2, i], out[3, i], out[4, i]
        for k in range(mass.size):
            p, q = np.float64(upper[2 * k]), np.float64(upper[2 * k + 1])
            r, s = np.float64(lower[2 * k]), np.float64(lower[2 * k + 1])
            left, right, sideways = r - p, s - q, (q + s) - (p + r)
            mass[k], down[k], across[k] = (p + r) + (q + s), (left + right) / 4, sideways / 4
            parity[k] = (left - right) * share
            detail[k] = (abs(left) + abs(right) + abs(sideways)) / 4


@checking_kernel
def add_halves(x: Host, out: Host) -> None:
    """Add half the sum of each block of 2 x 2 values of the image `x` to a value of `out`."""
    for i in range(out.shape[0]):
        upper, lower, row = x[2 * i], x[2 * i + 1], out[i]
        for k in range(row.size):
            row[k] += ((upper[2 * k] + lower[2 * k]) + (upper[2 * k + 1] + lower[2 * k + 1])) / 2


@kernel
def resample_rows(out: Host, x: Host, index: Host, weight: Host) -> None:
    """Resample along the middle one of three axes. The taps have the shape (taps, new length)."""
    for block in range(out.shape[0]):
        for i in range(out.shape[1]):
            row, source, share = out[block, i], x[block, index[0, i]], weight[0, i]
            for k in range(row.size):
                row[k] = share * source[k]
            for t in range(1, index.shape[0]):
                source, share = x[block, index[t, i]], weight[t, i]
                for k in range(row.size):
                    row[k] += share * source[k]


@kernel
def resample_columns(out: Host, x: Host, index: Host, weight: Host) -> None:
    """Resample along the last of two axes. The taps have the shape (taps, new length)."""
    for i in range(out.shape[0]):
        row, source = out[i], x[i]
        for k in range(row.size):
            row[k] = weight[0, k] * source[index[0, k]] + weight[1, k] * source[index[1, k]]
        for t in range(2, index.shape[0]):
            for k in range(row.size):
                row[k] += weight[t, k] * source[index[t, k]]


@kernel
def running_minimum(x: Host, di: int, dj: int, dk: int, cost: float) -> None:
    """Set x[p] = min(x[p], x[p - move] + cost), visiting the cells p in the order of the move.

    `x` has the shape (batch, planes, rows, columns), and the move is (di, dj, dk).
    """
    size, n0, n1, n2 = x.shape
    for item in range(size):
        for a in range(abs(di), n0):
            i = n0 - 1 - a if di < 0 else a
            for b in range(abs(dj), n1):
                j = n1 - 1 - b if dj < 0 else b
                row, before = x[item, i, j], x[item, i - di, j - dj]
                for c in range(abs(dk), n2):
                    k = n2 - 1 - c if dk < 0 else c
                    row[k] = min(row[k], before[k - dk] + cost)
