"""One solve, start to end: input checks, problem, solvers, solution."""

import sys
import threading
import warnings
from types import FrameType

import numpy as np

from beckmann._arrays import Array
from beckmann._dispatch import dispatch, footprint
from beckmann._errors import ConvergenceWarning
from beckmann._geometry import Geometry
from beckmann._inputs import Layout, as_array, examine, stacked
from beckmann._machine import reuse_freed_memory
from beckmann._multilevel import works_in_float32
from beckmann._options import Options
from beckmann._problem import prepare
from beckmann._registry import Place, owner, workplace
from beckmann._solution import Solution
from beckmann._warm_start import check_init


def run(
    a: Array,
    b: Array,
    options: Options,
    init: Solution | None = None,
    cancel: threading.Event | None = None,
    names: tuple[str, str] = ("a", "b"),
) -> Solution:
    """Solve, and leave it to the caller to say if the tolerance was not met."""
    a, b = (owner(x).detach(x) for x in (as_array("a", a), as_array("b", b)))
    layout = examine(a, b, options.ndim, names)
    check_init(init, layout)
    geometry = Geometry.of(layout.grid, options)
    place = workplace(layout.home, options.backend, options.device)
    place = Place(place.backend.with_threads(options.thread_count), place.device)
    _check_memory(layout, geometry, place, options)
    reuse_freed_memory()
    with place.scope():
        a, b = (stacked(layout, x, place, geometry.shape) for x in (a, b))
        problem, a = prepare(a, b, layout, geometry, place, options)
        del b
        parts = dispatch(problem, a, layout, options, init, cancel or threading.Event())
    return Solution(layout, options, problem, parts)


def run_and_warn(a: Array, b: Array, options: Options, init: Solution | None = None) -> Solution:
    """Solve, with a `ConvergenceWarning` if the tolerance was not met."""
    solution = run(a, b, options, init)
    warn_if_short(solution, options)
    return solution


def warn_if_short(solution: Solution, options: Options) -> None:
    """Emit a `ConvergenceWarning` if any item missed the tolerance."""
    failed = np.flatnonzero(~solution._converged)
    if len(failed):
        where = "".join(solution._layout.item(index) for index in failed[:5])
        more = f" and {len(failed) - 5} more" if len(failed) > 5 else ""
        level = solution.levels[-1]
        goal = "the rule's tolerance" if options.rule else f"tol={options.tol:g}"
        warn(
            f"{goal} was not {'certified' if options.certify else 'reached'} in "
            f"{level.iterations} iterations{where}{more}: the residual is {level.residual:.2g}. "
            "Raise max_iter or tol; bounds() tells how far off the distance can be"
        )


def warn(message: str) -> None:
    """Emit a `ConvergenceWarning` that points at the first caller outside the package."""
    frame: FrameType | None = sys._getframe()
    depth = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("beckmann.", "beckmann_")):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, ConvergenceWarning, stacklevel=depth)


def _check_memory(layout: Layout, geometry: Geometry, place: Place, options: Options) -> None:
    """Refuse, before any value is read, what cannot fit."""
    if layout.size * geometry.cells < 2**20:
        return
    need = footprint(
        layout.size, geometry, place.backend, works_in_float32(geometry, layout, options)
    )
    free = place.backend.memory(place.device)
    if free is not None and need > free:
        raise MemoryError(
            f"{' and '.join(layout.names)}, with shape {layout.batch + layout.grid}, need about "
            f"{need / 1e9:,.1f} GB of memory and {free / 1e9:,.1f} GB is free; "
            "solve a smaller grid or fewer items at once"
        )
