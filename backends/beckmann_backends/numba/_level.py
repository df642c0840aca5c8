"""The iterations of a whole level of an image in one compiled call, for `Backend._level`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from beckmann.backend import Field, Host, Stencil, Sum
from beckmann_backends.numba._poisson import Poisson, poisson_for, transform_work
from beckmann_backends.numba._simd import aligned
from beckmann_backends.numba._sweep import Sweep, is_centered_image
from beckmann_backends.numba.kernels import _iterations
from beckmann_backends.numpy import THREADED_CELLS

CALL_CELLS, CALL_CHECKS = 2**23, 64
"""A call ends after iterating over about this many cells, which takes some 50 ms, or after this
many checks. Only then can Python call back or be interrupted."""
SMALL_CELLS = 2**13
"""Up to about this size, the general traversal was measured to be quicker than the one by rows. The
finest level decides for all levels, so that a first solve compiles only one of the two."""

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
    finest: int,
) -> Iterate:
    """Allocate the kernel's arrays for a batch, and return the function that iterates in them."""
    (size, _, n), dtype = density.shape, density.dtype
    sweep = Sweep(
        stencil, dtype, short_rows=finest <= SMALL_CELLS and not getattr(stencil, "graticule", None)
    )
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
        _iterations.iterate(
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
