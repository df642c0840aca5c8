"""A whole level of an image in one compiled call: its arrays, and the bound on a call's work."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from beckmann.backend import DomainStencil, Field, Host, Stencil, Sum
from beckmann_backends.numba import _level_kernel
from beckmann_backends.numba._plane import Plane, is_plane
from beckmann_backends.numba._poisson import Poisson, poisson_for
from beckmann_backends.numba._transform import work_for
from beckmann_backends.numpy import THREADED_CELLS

CALL_CELLS, CALL_CHECKS = 2**23, 64
"""A call ends after iterating over about this many cells, which takes some 50 ms, or after this
many checks. Only then can Python call back or be interrupted."""

Leap = Callable[[Host, float, int], list[tuple[int, float]]]


def level_for(stencil: Stencil, dtype: Any) -> Callable[..., Leap] | None:
    """The function of `Backend._level`, if one thread and the plain kernels suit the stencil."""
    has_radii = isinstance(stencil, DomainStencil) and stencil.radii is not None
    if has_radii or stencil.cells >= THREADED_CELLS or not is_plane(stencil):
        return None
    poisson = poisson_for(stencil, dtype)
    return partial(_start, stencil, poisson) if type(poisson) is Poisson else None


def _start(
    stencil: Stencil,
    poisson: Poisson,
    z: Field,
    potential: Host,
    rhs: Host,
    density: Host,
    *,
    course: Host,
    pace: Any,
    margins: Any,
) -> Leap:
    n, dtype = stencil.shape[-1], rhs.dtype
    plane = Plane(stencil, dtype, 1)
    arrays = plane.flat(z, potential, density, rhs)
    running = np.empty((len(course), sum(x[0].size for x in z)), dtype)
    work = plane.work, work_for(n, dtype), np.empty(n, dtype), np.empty((len(course), len(Sum)))
    kernels = arrays, plane.tables, (poisson.plan, poisson.system), work

    def leap(chosen: Host, tol: float, budget: int) -> list[tuple[int, float]]:
        checks = CALL_CELLS // (np.count_nonzero(chosen) * stencil.cells * pace.period)
        log = np.zeros((min(max(checks, 1), CALL_CHECKS), 2))
        _level_kernel.leap(kernels, running, course, chosen, pace, margins, tol, budget, log)
        return [(int(check), worst) for check, worst in log.tolist() if check]

    return leap
