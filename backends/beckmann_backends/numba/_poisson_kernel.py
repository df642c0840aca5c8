"""Tridiagonal solves down the first axis, vectorised across the modes of the others.

Each mode's matrix is `base + slope * T`, with T the second difference between mirrored ends. Its
pivots are slope + e[i], with e[0] = base and e[i + 1] = base + slope * loss[i], where loss[i] is
e[i] over the pivot. The table holds loss, as 1 - loss is too close to 1 for float32.
"""

from beckmann._arrays import Host
from beckmann_backends.numba._jit import helper, kernel


@kernel
def factorize(loss: Host, base: Host, slope: Host, excess: Host) -> None:
    """Fill the table, working in float64. `excess` comes in as a copy of `base`."""
    for i in range(loss.shape[0]):
        row = loss[i]
        for k in range(row.size):
            share = excess[k] / (slope[k] + excess[k])
            row[k] = share
            excess[k] = base[k] + slope[k] * share


@helper
def _centre(y: Host) -> None:
    """Take the mean out of the first mode."""
    mean = 0.0
    for i in range(y.shape[0]):
        mean += y[i, 0] / y.shape[0]
    for i in range(y.shape[0]):
        y[i, 0] -= mean


@kernel
def substitute(x: Host, loss: Host, base: Host, slope: Host) -> None:
    """Solve in place for x of shape (batch, n, modes), with n > 1.

    A first mode with no base is singular. Its mean is taken out, before and after.
    """
    n, modes = loss.shape
    first = 1 if base[0] == 0 else 0
    for item in range(x.shape[0]):
        y = x[item]
        if first:
            _centre(y)
        for i in range(1, n):
            row, above, lost = y[i], y[i - 1], loss[i - 1]
            for k in range(modes):
                row[k] += above[k] - lost[k] * above[k]
        if first:
            y[n - 1, 0] = 0
        row, lost, a, b = y[n - 1, first:], loss[n - 2, first:], base[first:], slope[first:]
        for k in range(row.size):
            row[k] /= a[k] + b[k] * lost[k]
        for i in range(n - 2, 0, -1):
            row, below, lost, before = y[i], y[i + 1], loss[i], loss[i - 1]
            for k in range(modes):
                pivot = slope[k] + base[k] + slope[k] * before[k]
                row[k] = (row[k] / pivot - lost[k] * below[k]) + below[k]
        row, below, lost = y[0], y[1], loss[0]
        for k in range(modes):
            row[k] = (row[k] / (slope[k] + base[k]) - lost[k] * below[k]) + below[k]
        if first:  # A potential near zero mean loses the least to rounding.
            _centre(y)
