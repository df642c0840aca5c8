"""The iterations of a whole level of an image in one compiled call, for `Backend._level`.

The checks and the choice of steps are not written here. They are compiled from the core's control.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from beckmann.backend import Field, Host, Stencil, Sum
from beckmann.backend import _control as control
from beckmann_backends.numba._jit import checking_kernel, helper
from beckmann_backends.numba._poisson import Poisson, poisson_for, transform_work
from beckmann_backends.numba._sweep import Sweep, is_centered_image
from beckmann_backends.numba.kernels import _general_sweep, _image_sweep
from beckmann_backends.numba.kernels._transform import transform
from beckmann_backends.numba.kernels._tridiagonal import substitute
from beckmann_backends.numpy import THREADED_CELLS, aligned

CALL_CELLS, CALL_CHECKS = 2**23, 64
"""A call ends after iterating over about this many cells, which takes some 50 ms, or after this
many checks. Only then can Python call back or be interrupted."""

Iterate = Callable[[Host, float, int], list[tuple[int, float]]]
"""A function from (chosen items, tol, last iteration) to each check's iteration and residual."""


def level_for(stencil: Stencil, dtype: Any) -> Callable[..., Iterate] | None:
    """The function of `Backend._level`, or None if the core's loop must run this level.

    The compiled loop runs on one thread, so it leaves out grids that are large enough for more.
    """
    has_radii = getattr(stencil, "radii", None) is not None
    if has_radii or stencil.cells >= THREADED_CELLS or not is_centered_image(stencil):
        return None
    poisson = poisson_for(stencil, dtype)
    return partial(_start, stencil, poisson) if type(poisson) is Poisson else None


def _start(
    stencil: Stencil,
    poisson: Poisson,
    z: Field,
    potential: Host,
    density: Host,
    *,
    course: Host,
    pace: Any,
    margins: Any,
) -> Iterate:
    """Allocate the kernel's arrays for a batch, and return the function that iterates in them."""
    (size, _, n), dtype = density.shape, density.dtype
    sweep = Sweep(stencil, dtype)
    sweeping = (
        sweep.arrays(z, potential, density, rhs=aligned(potential.size, dtype)),
        *np.empty((2, size)),
        (0, sweep.faces),
        aligned(sweep.work_size, dtype),
        np.zeros((size, n), dtype),
        np.empty((size, len(Sum))),
    )
    solving = poisson.plans[0], transform_work(n, dtype), poisson.system, aligned(n, dtype)
    by_rows, by_planes = (sweep.tables, None) if sweep.by_rows else (None, sweep.tables)
    running = np.empty((size, sum(x.size for x in z) // size), dtype)

    def iterate(chosen: Host, tol: float, budget: int) -> list[tuple[int, float]]:
        checks = CALL_CELLS // (np.count_nonzero(chosen) * stencil.cells * pace.period)
        log = np.zeros((min(max(checks, 1), CALL_CHECKS), 2))
        _iterate(
            sweeping,
            solving,
            by_rows,
            by_planes,
            running,
            course,
            chosen,
            pace,
            margins,
            tol,
            budget,
            log,
        )
        return [(int(iteration), residual) for iteration, residual in log.tolist() if iteration]

    return iterate


@helper
def _average(z: Any, running: Host, item: int, is_first: bool, share: float) -> None:
    """Add an item's state to its running sum, and restart from that `share` of it unless 0."""
    start = 0
    for slot in range(len(z)):
        size = z[slot].size // len(running)
        state, total = z[slot][item * size :], running[item][start:]
        for k in range(size):
            total[k] = state[k] if is_first else total[k] + state[k]
        for k in range(size if share else 0):
            state[k] = total[k] * share
        start += size


@helper
def _adapt(z: Any, running: Host, item: int, status: Any, pace: Any) -> bool:
    """Adapt an item's step after a check. Return whether its right-hand side must be built anew."""
    done, window = status.iteration, control.window(pace, status.iteration)
    steers, is_first = control.steers(pace, done), control.opens_window(pace, done)
    if steers:
        status.next_step = control.next_step(
            pace, done, status.step, status.flux_scale, status.imbalance
        )
    if window:
        status.rises = 0 if is_first else status.rises
        restarts = steers and control.circles(pace, done, status.rises)
        _average(z, running, item, is_first, pace.period / window * restarts)
    return done == 0 or (steers and window > 0)


@checking_kernel
def _iterate(
    sweeping: Any,
    solving: Any,
    by_rows: Any,
    by_planes: Any,
    running: Host,
    course: Host,
    chosen: Host,
    pace: Any,
    margins: Any,
    tol: float,
    budget: int,
    log: Host,
) -> None:
    """Continue each chosen item from its last check, one item at a time, to stay in the cache.

    An item stops when its residual is within `tol` or not finite, at iteration `budget`, or when
    `log` is full. `log` comes in as zeros of shape (checks, 2), and receives the iteration and the
    worst residual of each check. `running` has a row for each item's sum of states, and `course`
    has each item's status. The other arrays come in groups:

        sweeping   (arrays, gain, rescale, faces, work, seams, sums), as in `_pointwise`
        solving    (plan, work, system, carry), the arguments of `transform` and `substitute`
        by_rows    the tables of `_image_sweep`, or None
        by_planes  the tables of `_general_sweep`, or None

    One of the last two is None, and Numba then does not compile its traversal.
    """
    arrays, gain, rescale, faces, work, seams, sums = sweeping
    plan, buffers, system, carry = solving
    for item in range(len(course)):
        status, cells = course[item], slice(item * system[0].size, (item + 1) * system[0].size)
        potential, rhs = arrays[1][cells], arrays[3][cells]
        for row in range(len(log) if chosen[item] else 0):
            done = status.iteration
            first = done if _adapt(arrays[0], running, item, status, pace) else done + 1
            status.iteration = last = min(control.next_check(pace, done), budget)
            summed_step = status.step
            for column in range(sums.shape[1]):
                sums[item, column] = 0.0
            for k in range(first, last + 1):
                if k > done:
                    transform(rhs, rhs, plan, buffers, False)
                    substitute(rhs, system, carry, 0, len(carry))
                    transform(rhs, potential, plan, buffers, True)
                summed_step, status.step = status.step, status.next_step
                gain[item] = 1 / status.step
                rescale[item] = 1.0 if summed_step == status.step else summed_step / status.step
                relax = control.relaxation(pace, k) if k > done else 0.0
                rates, items = (gain, rescale, relax, False, k == last), (item, item + 1)
                if by_rows is not None:
                    _image_sweep.sweep(arrays, by_rows, rates, items, faces, work, seams, sums)
                if by_planes is not None:
                    _general_sweep.sweep(arrays, by_planes, rates, items, faces, work, seams, sums)
            estimate = control.estimate(margins, sums[item], summed_step)
            status.rises += estimate.error > status.residual
            status.value, status.residual = estimate.value, estimate.error
            status.flux_scale = estimate.flux_scale
            status.imbalance = control.mean_imbalance(status.imbalance, estimate.imbalance)
            residual = estimate.error if np.isfinite(estimate.error) else np.inf
            log[row, 0], log[row, 1] = last, max(log[row, 1], residual)
            if residual <= tol or residual == np.inf or last == budget:
                break
