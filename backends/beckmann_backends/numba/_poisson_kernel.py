"""Tridiagonal solves down the first axis, vectorised across the modes of the others.

Each mode's matrix is `base + slope * T`, with T the second difference between mirrored ends. Its
pivots are slope + e[i], with e[0] = base and e[i + 1] = base + slope * loss[i], where loss[i] is
e[i] over the pivot. The table holds loss, as 1 - loss is too close to 1 for float32.
"""

import numpy as np

from beckmann.backend import Host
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
        mean += y[i, 0]
    mean /= y.shape[0]
    for i in range(y.shape[0]):
        y[i, 0] -= mean


@kernel
def substitute(x: Host, loss: Host, base: Host, slope: Host, carry: Host, back: Host) -> None:
    """Solve in place for x of shape (batch, n, modes), with n > 1.

    A first mode with no base is singular. Its mean is taken out, before and after.

    LLVM checks for overlap once for a whole nest of loops, and runs them unvectorised if two rows
    come from one array or the outer loop counts down. So the neighbouring row goes through the
    scratch row `carry`, and the rows n - 2 to 0 come from the table `back`.
    """
    n, modes = loss.shape
    first = 1 if base[0] == 0 else 0
    for item in range(x.shape[0]):
        y = x[item]
        if first:
            _centre(y)
        for k in range(modes):
            carry[k] = 0
        for i in range(n):
            row, lost = y[i], loss[i]
            for k in range(modes):
                value = row[k] + carry[k]
                row[k], carry[k] = value, value - lost[k] * value
        row, lost = y[n - 1], loss[n - 2]
        for k in range(modes):
            pivot = base[k] + slope[k] * lost[k]
            row[k] = carry[k] = row[k] / pivot if k >= first else pivot
        for i in back:
            row, lost, before = y[i], loss[i], loss[max(i - 1, 0)]
            inner = np.float32(i > 0)
            for k in range(modes):
                pivot = slope[k] + base[k] + inner * slope[k] * before[k]
                row[k] = carry[k] = (row[k] / pivot - lost[k] * carry[k]) + carry[k]
        if first:  # A potential near zero mean loses the least to rounding.
            _centre(y)


@kernel
def substitute_rows(x: Host, loss: Host, inverse: Host, carry: Host, back: Host) -> None:
    """`substitute` with a table of one over each pivot, which is zero for a singular last one."""
    n, modes = loss.shape
    for item in range(x.shape[0]):
        y = x[item]
        if inverse[n - 1, 0] == 0:
            _centre(y)
        for k in range(modes):
            carry[k] = 0
        for i in range(n):
            row, lost = y[i], loss[i]
            for k in range(modes):
                value = row[k] + carry[k]
                row[k], carry[k] = value, value - lost[k] * value
        for k in range(modes):
            carry[k] = 0
        for i in back:
            row, lost, share = y[i], loss[i], inverse[i]
            for k in range(modes):
                row[k] = carry[k] = (row[k] * share[k] - lost[k] * carry[k]) + carry[k]
        if inverse[n - 1, 0] == 0:
            _centre(y)


@kernel
def add_outer(x: Host, saved: Host, strength: Host, source: Host) -> None:
    """x = saved + the outer product of `strength` and `source`, for x of shape (rows, modes)."""
    for i in range(x.shape[0]):
        row, old, factor = x[i], saved[i], strength[i]
        for k in range(row.size):
            row[k] = old[k] + factor * source[k]
