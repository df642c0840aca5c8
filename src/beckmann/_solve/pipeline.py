"""One solve, start to end: input checks, problem, solvers, solution."""

import math
import threading
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beckmann._base.arrays import Array
from beckmann._base.errors import warn
from beckmann._base.machine import check_memory
from beckmann._grid.geometry import Geometry
from beckmann._problem.inputs import Layout, as_array, examine
from beckmann._problem.options import Options
from beckmann._problem.outcome import rounding_prevents_proof
from beckmann._problem.problem import prepare
from beckmann._problem.regions import with_regions
from beckmann._solve.dispatch import Dispatch, footprint
from beckmann._solve.result import Result
from beckmann._solve.solution import Solution, result_of
from beckmann._solve.warm_start import Init, check_init
from beckmann.backend._registry import Place, owner, place_of_level, workplace

UNCHECKED_CELLS = 2**20
"""Asking the system for its free memory would slow a smaller solve."""
ONE_LEVEL_SIDE = 34
"""On images up to this size, a coarser level costs as many iterations as it saves on DOTmark."""
NAMED_ITEMS = 5
"""How many items a warning names."""


class Setup(NamedTuple):
    """Two checked inputs whose values are yet to be read, and where to solve them."""

    a: Array
    b: Array
    layout: Layout
    geometry: Geometry
    place: Place
    options: Options

    def dispatch(self, cancel: threading.Event, init: Init = None) -> Dispatch:
        """What the solvers share."""
        _, _, layout, geometry, _, options = self
        if options.levels is None and _needs_no_levels(geometry, options):
            options = options.derived(levels=1)
        return Dispatch(geometry=geometry, layout=layout, options=options, cancel=cancel, init=init)


def _needs_no_levels(geometry: Geometry, options: Options) -> bool:
    plain = all(x is None for x in (options.rule, options.domain)) and options.conserves
    is_default = plain and options.method != "pdhg"
    return is_default and len(geometry.shape) == 2 and max(geometry.shape) <= ONE_LEVEL_SIDE


def set_up(
    a: Array, b: Array, options: Options, *, names: tuple[str, str] = ("a", "b"), eps: float = 0.0
) -> Setup:
    """Check everything but the values.

    `eps` is the rounding unit that the inputs had, if they have been widened since.
    """
    a, b = (owner(x).detach(x) for x in (as_array("a", a), as_array("b", b)))
    layout = examine(a, b, options.ndim, names)
    layout = replace(layout, eps=eps) if eps > layout.eps else layout
    options = options.on_grid(layout.grid)
    geometry = options.geometry_for(layout.grid)
    return Setup(
        a=a,
        b=b,
        layout=layout,
        geometry=geometry,
        place=place_for(layout, options),
        options=options,
    )


def place_for(layout: Layout, options: Options) -> Place:
    """Where a batch is worked on, with its threads."""
    place = workplace(layout.home, options.backend, options.device)
    place = Place(place.backend.with_threads(options.thread_count), place.device)
    return place_of_level(place, options.backend, cells=layout.size * math.prod(layout.grid))


def run(
    setup: Setup,
    *,
    init: Init = None,
    plans: bool = False,
    cancel: threading.Event | None = None,
) -> Result:
    """Solve, and leave it to the caller to say if the tolerance was not met.

    With `plans`, the result keeps a copy of `a`: the diagonal of a plan needs it, and the caller
    may change the original.
    """
    a, b, layout, geometry, place, options = setup
    check_init(init, layout)
    check_room(setup)
    with place.scope():
        problem, a = prepare((a, b), layout, geometry, place, options)
        problem = with_regions(problem, a, layout)
        parts = setup.dispatch(cancel or threading.Event(), init).solve(problem)
        kept = place.backend.xp.asarray(a, copy=True) if plans else None
    return Result(layout=layout, options=options, problem=problem, parts=parts, a=kept)


def run_and_warn(
    a: Array,
    b: Array,
    options: Options,
    *,
    init: Solution | None = None,
    plans: bool = False,
    eps: float = 0.0,
) -> Solution:
    """Solve, with a `ConvergenceWarning` if the tolerance was not met."""
    start = None if init is None else result_of(init, name="init")
    result = run(set_up(a, b, options, eps=eps), init=start, plans=plans)
    warn_if_short(result)
    return Solution(result)


def warn_if_short(result: Result | None) -> None:
    """Emit a `ConvergenceWarning` if any item missed the tolerance."""
    if result is None or not len(failed := np.flatnonzero(~result.converged)):
        return
    options, tol = result.options, result.options.tol
    where = "".join(result.layout.item(index) for index in failed[:NAMED_ITEMS])
    where += f" and {len(failed) - NAMED_ITEMS} more" if len(failed) > NAMED_ITEMS else ""
    proof = options.certify or options.method == "proven"
    if (
        proof
        and result.per_item(lambda x: rounding_prevents_proof(x.problem, x.distance, tol=tol))[
            failed[0]
        ]
    ):
        warn(
            f"tol={options.tol:g} cannot be proven{where}: the inputs are so close that their "
            "rounding alone moves the distance by more. Raise tol=, or see bounds()"
        )
    elif options.method == "proven":
        lower, upper = (bound[failed[0]] for bound in result.bounds)
        warn(
            f"tol={options.tol:g} was not proven{where}: the true distance lies between "
            f"{lower:.8g} and {upper:.8g}. Raise max_iter= or tol="
        )
    else:
        level = result.levels[-1]
        goal = "the rule's tolerance" if options.rule else f"tol={options.tol:g}"
        warn(
            f"{goal} was not {'certified' if options.certify else 'reached'} in "
            f"{level.iterations} iterations{where}: the residual is {level.residual:.2g}. "
            "Raise max_iter= or tol=; bounds() tells how far off the distance can be"
        )


def check_room(setup: Setup) -> None:
    """Refuse, before any value is read, a full solve that cannot fit."""
    _, _, layout, geometry, place, options = setup
    if layout.size * geometry.cells >= UNCHECKED_CELLS:
        check_memory(
            f"{' and '.join(layout.names)}, with shape {layout.batch + layout.grid},",
            footprint(layout, geometry, place.backend, options),
            place.backend.memory(place.device),
            remedy="solve a smaller grid or fewer items at once",
        )
