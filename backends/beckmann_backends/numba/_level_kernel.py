"""The iterations of a level on an image, with the core's control between them.

`kernels` is (arrays, tables, poisson, work): the first four arguments of the sweep and its tables,
the plan and system of the Poisson solve, and the scratch space of all three with the sums.
"""

from typing import Any

import numpy as np

from beckmann.backend import Host
from beckmann_backends.numba._jit import checking_kernel, control, helper, inlined
from beckmann_backends.numba._plane_kernel import sweep
from beckmann_backends.numba._poisson_kernel import substitute
from beckmann_backends.numba._transform_kernel import transform


@inlined
def _solve(kernels: Any, item: int) -> None:
    (_, phi, _, rhs), (grid, _, _, _), (plan, system), (_, work, carry, _) = kernels
    cells, n = grid[0] * grid[1], grid[1]
    source, potential = (
        rhs[item * cells : (item + 1) * cells],
        phi[item * cells : (item + 1) * cells],
    )
    for half in range(2):  # What is not a literal keeps the kernels' types as they are.
        transform(potential if half else source, potential, plan, work, half == 1)
        if half == 0:
            substitute(potential, system, carry, half, n)


@inlined
def _sweep(kernels: Any, item: int, old: float, new: float, relax: float, measure: bool) -> None:
    """A sweep that takes the state from the step `old` to `new`."""
    (z, phi, density, rhs), tables, _, (work, _, _, sums) = kernels
    rows = tables[0][0]
    for column in range(sums.shape[1]):
        sums[item, column] = 0.0
    numbers = 1.0 / new, relax, 1.0 if old == new else old / new, 0.0, 1.0 * measure
    sweep(z, phi, density, rhs, item, tables, numbers, (rows - rows, rows + 1), work, sums)


@helper
def _average(z: Any, running: Host, item: int, position: int, count: int) -> None:
    """Add the state at this position in a window of `count`. The last gives way to their mean."""
    start = 0
    for slot in range(len(z)):
        size = z[slot].size // len(running)
        own, total = z[slot][item * size :], running[item][start:]
        for k in range(size):
            total[k] = own[k] if position == 1 else total[k] + own[k]
        for k in range(size if position == count else 0):
            own[k] = total[k] / count
        start += size


@checking_kernel
def leap(
    kernels: Any,
    running: Host,
    course: Host,
    chosen: Host,
    pace: Any,
    margins: Any,
    tol: float,
    budget: int,
    log: Host,
) -> None:
    """Take each chosen item on from its last check, one by one, so that it stays in the cache.

    It stops at a residual that is within `tol` or not finite, at the `budget`, or when `log` is
    full. That comes in as zeros, and gets a row for each check: its iteration and worst residual.
    """
    z, sums = kernels[0][0], kernels[3][3]
    for item in range(len(course)):
        own = course[item]
        for row in range(len(log) if chosen[item] else 0):
            done, old, first = own.iteration, own.step, own.iteration + 1
            if control.steers(pace, done):
                own.step = control.next_step(pace, done, old, own.flux_scale, own.imbalance)
            window = control.window(pace, done)
            if window:
                position = (done - 1) % window // pace.period + 1
                _average(z, running, item, position, window // pace.period)
                first -= done % window == 0  # A sweep without a step restarts from the mean.
            own.iteration = last = min(control.next_check(pace, done), budget)
            for k in range(first, last + 1):
                if k > done:
                    _solve(kernels, item)
                relax = control.relaxation(pace, k) if k > done else 0.0
                _sweep(kernels, item, old if k == first else own.step, own.step, relax, k == last)
            found = control.estimate(margins, sums[item], old if first == last else own.step)
            own.value, own.residual, own.flux_scale = found.value, found.error, found.flux_scale
            own.imbalance = control.mean_imbalance(own.imbalance, found.imbalance)
            residual = found.error if np.isfinite(found.error) else np.inf
            log[row, 0], log[row, 1] = last, max(log[row, 1], residual)
            if residual <= tol or residual == np.inf or last == budget:
                break
