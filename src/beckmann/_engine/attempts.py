"""The multilevel iteration up to the finest grid, and what is tried next where it fails.

An attempt leaves an item unsolved if its flux refutes its value, if the iteration overflows, or if
its patience runs out. The next attempt goes on from the last iterate, with one of two changes:

- float64 in place of float32, which cures what rounding has spoilt;
- a step size for each point, which is quicker round a bright source and has its own linear solver.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from beckmann._base.arrays import Host, grid_axes
from beckmann._engine.memory import has_room
from beckmann._engine.request import Request
from beckmann._engine.result import Part
from beckmann._engine.starts import FromGuess, starts_for
from beckmann._grid.domain.geometry import with_a_cost
from beckmann._grid.geometry import Geometry
from beckmann._problem.options import Options
from beckmann._problem.problem import Problem
from beckmann._solvers.iterative.iterated import Iterated
from beckmann._solvers.iterative.multilevel import Multilevel, Start, group_size
from beckmann._solvers.iterative.precision import works_in_float32
from beckmann._solvers.iterative.scheme import Scheme
from beckmann._solvers.iterative.stage import hierarchy_for
from beckmann._solvers.iterative.stopping import OnFinestGrid

GROUPS_PER_BATCH = 8
"""How many of the finest level's groups of items share their coarser levels."""

# These were set for the least time on series 0 of `benchmarks/cliffs.py`. None affects accuracy.
BRIGHT_SHARE, BRIGHT_CELLS = 5e-4, 2**15
"""A bright source is a cell with this share of all the difference, on a grid of this many cells."""
PATIENCE, LOCAL_PATIENCE = 160, 416
"""Beside a bright source, local steps take over after the first of these numbers of iterations on
the finest level, and float64 after the second."""
SINGLE_PATIENCE = 2000
"""Elsewhere float64 takes over after this many, since rounding may be what holds the error up."""

ChooseScheme = Callable[[Geometry, Options], Scheme[Any]]


@dataclass(frozen=True, kw_only=True)
class Attempt:
    """One way to iterate on some items."""

    geometry: Geometry
    options: Options
    choose: ChooseScheme
    dtype: Any
    has_local_steps: bool = False
    """Whether the geometry is given a cost of one, which gives each point its own step size."""
    may_drag: bool = False
    """Whether the items have a bright source, and local steps are still to come."""

    def with_local_steps(self, request: Request) -> "Attempt | None":
        """This attempt with local steps, if the options allow them and they fit in memory."""
        options = self.options
        is_free = options.method != "pdhg" and options.stencil == "centered"
        if not is_free or self.geometry.follows_paths or self.has_local_steps:
            return None
        fits = has_room(request.layout, with_a_cost(self.geometry), request.place, options)
        return replace(self, has_local_steps=True, may_drag=False) if fits else None

    def is_single(self, request: Request) -> bool:
        """Whether the device has a wider float than this attempt's."""
        return self.dtype != request.place.backend.widest_float(request.place.device)

    def patience(self, request: Request) -> float:
        """The iterations on the finest level after which the next attempt takes over."""
        if self.may_drag:
            return PATIENCE
        if not self.is_single(request):
            return math.inf
        return LOCAL_PATIENCE if self.has_local_steps else SINGLE_PATIENCE

    def further(self, request: Request) -> "Attempt | None":
        """The attempt to make after this one, if there is any."""
        if self.options.certify or self.options.rule:  # These have their own test of success.
            return None
        if self.is_single(request) and not self.may_drag:
            return replace(self, dtype=request.place.backend.widest_float(request.place.device))
        return self.with_local_steps(request)

    def outcomes(
        self, request: Request, items: Host, start: Start
    ) -> Iterator[tuple[Host, Iterated]]:
        """Run the driver, and yield each group of the items with its outcome."""
        place, options = request.place, self.options
        problem = replace(request.problem(items), place=place, geometry=self.geometry)
        geometry = with_a_cost(self.geometry) if self.has_local_steps else self.geometry
        scheme = self.choose(geometry, options)
        stages = hierarchy_for(
            geometry, place, self.dtype, options=options, size=len(items), is_warm=start.is_warm
        )
        rule = OnFinestGrid(problem, scheme, options)
        driver = Multilevel(
            scheme=scheme,
            rule=rule,
            stages=stages,
            place=place,
            options=options,
            report=request.report,
        )
        mass = problem.norm * problem.weight
        for level, _ in driver.levels(problem.density(self.dtype), mass=mass, start=start):
            yield items[level.items], rule.outcome(level)


def by_multilevel(
    request: Request, items: Host, *, options: Options, choose: ChooseScheme
) -> list[Part]:
    """Answer all the items by the multilevel iteration, up to the finest grid."""
    problem, place = request.problem(items), request.place
    geometry = request.geometry.simplified(problem.rho, place)
    is_single = works_in_float32(geometry, request.layout, options)
    dtype = place.backend.xp.float32 if is_single else problem.rho.dtype
    first = Attempt(geometry=geometry, options=options, choose=choose, dtype=dtype)
    may_drag = _may_drag(request, problem, first)
    del problem
    size, parts = group_size(place, cells=geometry.cells, size=len(items)), list[Part]()
    for kind in set(may_drag.tolist()):
        solve = partial(_from_each_start, attempt=replace(first, may_drag=kind))
        some = items[may_drag == kind]
        parts += request.in_parallel(solve, some, least=size, most=size * GROUPS_PER_BATCH)
    return parts


def _may_drag(request: Request, problem: Problem, first: Attempt) -> Host:
    """Whether each item has a bright source, round which local step sizes would be the quicker."""
    geometry, options, backend = first.geometry, first.options, request.place.backend
    is_bright = np.zeros(problem.size, dtype=bool)
    if geometry.cells >= BRIGHT_CELLS and not (options.certify or options.rule or options.levels):
        xp, axes = backend.xp, grid_axes(problem.rho)
        peak = xp.maximum(xp.max(problem.rho, axis=axes), -xp.min(problem.rho, axis=axes))
        is_bright = backend.fetch(peak) > BRIGHT_SHARE * problem.norm
    return is_bright & bool(is_bright.any() and first.with_local_steps(request))


def _from_each_start(request: Request, items: Host, *, attempt: Attempt) -> Iterator[Part]:
    starts = starts_for(items, attempt.geometry, unsettled=request.unsettled, init=request.init)
    for some, start in starts:
        yield from _until_solved(request, some, start, attempt=attempt)


def _until_solved(
    request: Request, items: Host, start: Start, *, attempt: Attempt
) -> Iterator[Part]:
    """Make an attempt, and the further ones on the items that it leaves unsolved."""
    budget = attempt.options.max_iter or attempt.choose(attempt.geometry, attempt.options).max_iter
    limited = attempt.options.derived(max_iter=min(budget, attempt.patience(request)))
    outcomes = replace(attempt, options=limited).outcomes(request, items, start)
    further, unsolved = None, list[tuple[Host, Start]]()
    try:
        for some, outcome in outcomes:
            items, is_solved = np.setdiff1d(items, some, assume_unique=True), outcome.converged
            goes_on = not is_solved.all() and outcome.levels[-1].iterations < budget
            if not (goes_on and (further := further or attempt.further(request))):
                yield Part.of(some, outcome)
                continue
            if is_solved.any():
                yield Part.of(some[is_solved], outcome.select(np.flatnonzero(is_solved)))
            rest = outcome.select(np.flatnonzero(~is_solved))
            unsolved.append((some[~is_solved], FromGuess(rest.final, request.place, rest.levels)))
    except FloatingPointError:
        if not (further := further or attempt.further(request)):
            raise
        unsolved.append((items, Start()))
    for some, resumed in unsolved:
        assert further is not None
        yield from _until_solved(request, some, resumed, attempt=further)
