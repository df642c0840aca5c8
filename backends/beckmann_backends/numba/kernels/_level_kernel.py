"""The iterations of a level on an image, with the core's control between them.

`kernels` is (arrays, sweeping, solving, sums): the first four arguments of a sweep; the tables and
scratch space of the sweep by rows; those of the Poisson solve; and a row of sums for each item.
`flat` is the flat sweep's (borders, work), or None to go by rows. Only that sweep is compiled.
"""

from typing import Any

import numpy as np

from beckmann.backend import Host
from beckmann_backends.numba._jit import checking_kernel, control, helper, inlined
from beckmann_backends.numba.kernels import _flat_kernel, _plane_kernel
from beckmann_backends.numba.kernels._poisson_kernel import substitute
from beckmann_backends.numba.kernels._transform_kernel import transform


@inlined
def _solve(kernels: Any, item: int) -> None:
    (_, phi, _, rhs), ((grid, _, _, _), _), (plan, system, work, carry), _ = kernels
    cells, n = grid[0] * grid[1], grid[1]
    source, potential = (
        rhs[item * cells : (item + 1) * cells],
        phi[item * cells : (item + 1) * cells],
    )
    for half in range(2):  # What is not a literal keeps the kernels' types as they are.
        transform(source, potential if half else source, plan, work, half == 1)
        if half == 0:
            substitute(source, system, carry, half, n)


@inlined
def _sweep(
    kernels: Any, flat: Any, item: int, old: float, new: float, relax: float, measure: bool
) -> None:
    """A sweep that takes the state from the step `old` to `new`."""
    (z, phi, density, rhs), (tables, work), _, sums = kernels
    rows = tables[0][0]
    for column in range(sums.shape[1]):
        sums[item, column] = 0.0
    numbers = 1.0 / new, relax, 1.0 if old == new else old / new, 0.0, 1.0 * measure
    if flat is None:
        faces = rows - rows, rows + 1
        _plane_kernel.sweep(z, phi, density, rhs, item, tables, numbers, faces, work, sums)
    else:
        _flat_kernel.sweep(z, phi, density, rhs, item, tables, numbers, flat[0], flat[1], sums)


@helper
def _average(z: Any, running: Host, item: int, is_first: bool, share: float) -> None:
    """Add the state to its running sum. With a `share`, that much of the sum takes its place."""
    start = 0
    for slot in range(len(z)):
        size = z[slot].size // len(running)
        own, total = z[slot][item * size :], running[item][start:]
        for k in range(size):
            total[k] = own[k] if is_first else total[k] + own[k]
        for k in range(size if share else 0):
            own[k] = total[k] * share
        start += size


@helper
def _adapt(z: Any, running: Host, item: int, own: Any, pace: Any) -> bool:
    """Retune an item after a check. Gives whether it starts anew, and so is yet to be swept."""
    done, window = own.iteration, control.window(pace, own.iteration)
    steers, is_first = control.steers(pace, done), control.opens_window(pace, done)
    if steers:
        own.next_step = control.next_step(pace, done, own.step, own.flux_scale, own.imbalance)
    if window:
        own.rises = 0 if is_first else own.rises
        restarts = steers and control.circles(pace, done, own.rises)
        _average(z, running, item, is_first, pace.period / window * restarts)
    return done == 0 or (steers and window > 0)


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
    flat: Any,
) -> None:
    """Take each chosen item on from its last check, one by one, so that it stays in the cache.

    It stops at a residual that is within `tol` or not finite, at the `budget`, or when `log` is
    full. That comes in as zeros, and gets a row for each check: its iteration and worst residual.
    """
    z, sums = kernels[0][0], kernels[3]
    for item in range(len(course)):
        own = course[item]
        for row in range(len(log) if chosen[item] else 0):
            done = own.iteration
            first = done if _adapt(z, running, item, own, pace) else done + 1
            own.iteration = last = min(control.next_check(pace, done), budget)
            summed_step = own.step
            for k in range(first, last + 1):
                if k > done:
                    _solve(kernels, item)
                relax, summed_step = control.relaxation(pace, k) if k > done else 0.0, own.step
                _sweep(kernels, flat, item, own.step, own.next_step, relax, k == last)
                own.step = own.next_step
            found = control.estimate(margins, sums[item], summed_step)
            own.rises += found.error > own.residual
            own.value, own.residual, own.flux_scale = found.value, found.error, found.flux_scale
            own.imbalance = control.mean_imbalance(own.imbalance, found.imbalance)
            residual = found.error if np.isfinite(found.error) else np.inf
            log[row, 0], log[row, 1] = last, max(log[row, 1], residual)
            if residual <= tol or residual == np.inf or last == budget:
                break
