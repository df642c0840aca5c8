"""A whole level of an image in one compiled call: its arrays, and the bound on a call's work."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from beckmann.backend import DomainStencil, Field, Host, Stencil, Sum
from beckmann_backends.numba._plane import Plane, is_plane
from beckmann_backends.numba._poisson import Poisson, poisson_for
from beckmann_backends.numba._simd import BYTES
from beckmann_backends.numba._transform import aligned, work_for
from beckmann_backends.numba.kernels import _level_kernel
from beckmann_backends.numba.kernels._flat_kernel import WORK_ROWS
from beckmann_backends.numpy import THREADED_CELLS

CALL_CELLS, CALL_CHECKS = 2**23, 64
"""A call ends after iterating over about this many cells, which takes some 50 ms, or after this
many checks. Only then can Python call back or be interrupted."""
FLAT_CELLS = 2**13
"""Up to this size the flat sweep is the quicker. The finest level decides for all, so that a first
run compiles only one of the two sweeps."""

Leap = Callable[[Host, float, int], list[tuple[int, float]]]


def level_for(stencil: Stencil, dtype: Any) -> Callable[..., Leap] | None:
    """The function of `Backend._level`, if one thread and the plain kernels suit the stencil."""
    has_radii = isinstance(stencil, DomainStencil) and stencil.radii is not None
    if has_radii or stencil.cells >= THREADED_CELLS or not is_plane(stencil):
        return None
    poisson = poisson_for(stencil, dtype)
    return partial(_start, stencil, poisson) if type(poisson) is Poisson else None


@lru_cache(maxsize=64)
def _borders(shape: tuple[int, int], dtype: Any) -> Host:
    """The flat sweep's table for a grid, with room for vectors past the end."""
    (rows, n), lanes = shape, BYTES // dtype.itemsize
    borders = aligned(2 * ((rows + 2) * (n + 1) // lanes + 3) * lanes, dtype).reshape(2, -1)
    shares, is_inner = (x[: (rows + 1) * (n + 1)].reshape(rows + 1, n + 1) for x in borders)
    shares[:], is_inner[:, 1:] = 1.0, 1.0
    shares[[0, -1]] /= 2
    shares[:, [0, -1]] /= 2
    return borders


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
) -> Leap:
    n, dtype = stencil.shape[-1], density.dtype
    plane, flat = Plane(stencil, dtype, 1), None
    if finest <= FLAT_CELLS and type(stencil) is Stencil and not stencil.price:
        borders = _borders(stencil.shape, dtype)
        flat = borders, aligned(WORK_ROWS * borders.shape[1], dtype).reshape(WORK_ROWS, -1)
    arrays = plane.flat(z, potential, density, aligned(potential.size, dtype))
    running = np.empty((len(course), sum(x.size for x in z) // len(course)), dtype)
    kernels = (
        arrays,
        (plane.tables, plane.work),
        (poisson.plan, poisson.system, work_for(n, dtype), aligned(n, dtype)),
        np.empty((len(course), len(Sum))),
    )

    def leap(chosen: Host, tol: float, budget: int) -> list[tuple[int, float]]:
        checks = CALL_CELLS // (np.count_nonzero(chosen) * stencil.cells * pace.period)
        log = np.zeros((min(max(checks, 1), CALL_CHECKS), 2))
        _level_kernel.leap(kernels, running, course, chosen, pace, margins, tol, budget, log, flat)
        return [(int(check), worst) for check, worst in log.tolist() if check]

    return leap
