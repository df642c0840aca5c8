"""The iterations of a level on an image, with the core's control compiled between them.

The kernel takes its arrays in these groups:

    sweeping   (arrays, gain, rescale, faces, work, seams, sums), as `_pointwise` describes them
    solving    (plan, work, system, carry), the arguments of `transform` and `substitute`
    by_rows    the tables of `_image_sweep`, or None
    by_planes  the tables of `_general_sweep`, or None

One of the last two is None, and Numba then does not compile its traversal.
"""

from typing import Any

import numpy as np

from beckmann.backend import Host
from beckmann.backend import _control as control
from beckmann_backends.numba._jit import checking_kernel, helper, inlined
from beckmann_backends.numba.kernels import _general_sweep, _image_sweep
from beckmann_backends.numba.kernels._transform import transform
from beckmann_backends.numba.kernels._tridiagonal import substitute


@inlined
def _solve(arrays: Any, solving: Any, item: int) -> None:
    """Solve the Poisson equation for one item's potential. Its right-hand side is overwritten."""
    (_, potential, _, rhs), (plan, work, system, carry) = arrays, solving
    cells = slice(item * system[0].size, (item + 1) * system[0].size)
    for half in range(2):  # Literal arguments would have the two kernels compiled once more.
        transform(rhs[cells], potential[cells] if half else rhs[cells], plan, work, half == 1)
        if half == 0:
            substitute(rhs[cells], system, carry, half, len(carry))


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
def iterate(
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
    has each item's status.
    """
    arrays, gain, rescale, faces, work, seams, sums = sweeping
    for item in range(len(course)):
        status = course[item]
        for row in range(len(log) if chosen[item] else 0):
            done = status.iteration
            first = done if _adapt(arrays[0], running, item, status, pace) else done + 1
            status.iteration = last = min(control.next_check(pace, done), budget)
            summed_step = status.step
            for column in range(sums.shape[1]):
                sums[item, column] = 0.0
            for k in range(first, last + 1):
                if k > done:
                    _solve(arrays, solving, item)
                summed_step, status.step = status.step, status.next_step
                gain[item] = 1 / status.step
                rescale[item] = 1.0 if summed_step == status.step else summed_step / status.step
                relax, linearized = control.relaxation(pace, k) if k > done else 0.0, k < 0
                rest = (
                    (gain, rescale, relax, linearized, k == last),
                    (item, item + 1),
                    faces,
                    work,
                    seams,
                    sums,
                )
                if by_rows is not None:
                    _image_sweep.sweep(arrays, by_rows, *rest)
                if by_planes is not None:
                    _general_sweep.sweep(arrays, by_planes, *rest)
            estimate = control.estimate(margins, sums[item], summed_step)
            status.rises += estimate.error > status.residual
            status.value, status.residual = estimate.value, estimate.error
            status.flux_scale = estimate.flux_scale
            status.imbalance = control.mean_imbalance(status.imbalance, estimate.imbalance)
            residual = estimate.error if np.isfinite(estimate.error) else np.inf
            log[row, 0], log[row, 1] = last, max(log[row, 1], residual)
            if residual <= tol or residual == np.inf or last == budget:
                break
