"""The iteration loop of one level: the budget, the checks, and items leaving the batch."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from beckmann._base.arrays import Host
from beckmann._base.batches import gather, take, tree_map
from beckmann._solvers.iterative.scheme import CompiledLevel, Reading, Scheme
from beckmann._solvers.iterative.stage import Stage

Check = Callable[[Any, Reading, Host, int], Host]
"""A test of which items are done, as booleans. It gets a state, the state's reading, the places of
the state's items among those that began the level, and the number of the iteration."""


class Run(NamedTuple):
    """How the iteration on one level ended. Every array has a row for each item."""

    state: Any
    reading: Reading
    iterations: Host
    converged: Host


def run_level(
    scheme: Scheme[Any],
    stage: Stage,
    state: Any,
    *,
    size: int,
    check: Check,
    budget: int,
    report: Callable[[int, float], None],
    tol: float,
) -> Run:
    """Iterate on `size` items until `check` has passed each, or `budget` iterations are spent.

    An item's result is its state at the first check that passes it, so it does not depend on the
    rest of the batch. The check must pass no residual above `tol`, and need not be made there.
    """

    def tell(iteration: int, residual: float) -> None:
        if not math.isfinite(residual):
            raise FloatingPointError(
                "the iteration overflowed; narrow the range of the spacings or of the cost"
            )
        report(iteration, residual)

    if compiled := scheme.compiled(stage, state):
        return _run_compiled(compiled, check=check, budget=budget, tell=tell, tol=tol)
    with stage.scratch(size):
        return _run_portable(scheme, stage, state, size=size, check=check, budget=budget, tell=tell)


def _run_portable(
    scheme: Scheme[Any],
    stage: Stage,
    state: Any,
    *,
    size: int,
    check: Check,
    budget: int,
    tell: Callable[[int, float], None],
) -> Run:
    """Advance all items together from one check to the next."""
    xp = stage.backend.xp
    items = np.arange(size)
    waiting = np.ones(size, dtype=bool)
    ended: list[tuple[Host, Run]] = []
    iteration = 0
    while True:
        first, iteration = iteration + 1, min(scheme.next_check(stage, iteration), budget)
        state = scheme.advance(stage, state, range(first, iteration + 1))
        state, reading = scheme.check(stage, state)
        tell(iteration, float(reading.residual[waiting].max()))
        passed = check(state, reading, items, iteration)
        leaving = waiting if iteration == budget else waiting & passed
        if count := np.count_nonzero(leaving):
            run = Run(
                state=state,
                reading=reading,
                iterations=np.full(len(items), iteration),
                converged=passed,
            )
            waiting = waiting & ~leaving
            if count == len(items):
                ended.append((items, run))
            elif stage.backend.static_shapes:
                ended = [(items, _overwrite(stage, ended[0][1] if ended else run, run, leaving))]
            else:
                ended.append((items[leaving], take(xp, run, np.flatnonzero(leaving))))
                state = take(xp, state, np.flatnonzero(waiting))
                items, waiting = items[waiting], waiting[waiting]
            if not np.count_nonzero(waiting):
                return gather(xp, ended)
        state = scheme.adapt(stage, state, iteration)


def _run_compiled(
    level: CompiledLevel,
    *,
    check: Check,
    budget: int,
    tell: Callable[[int, float], None],
    tol: float,
) -> Run:
    """Make the same checks in the same order, while each item runs ahead to one that may end it."""
    advance, state, reading, iterations = level
    items, converged = np.arange(len(iterations)), np.zeros(len(iterations), dtype=bool)
    waiting, resumed, unreported = ~converged, ~converged, dict[int, float]()
    while np.count_nonzero(waiting):
        for made_at, worst in advance(resumed, tol, budget) if np.count_nonzero(resumed) else ():
            unreported[made_at] = max(unreported.get(made_at, 0.0), worst)
        iteration = int(iterations[waiting].min())
        for made_at in sorted(k for k in unreported if k <= iteration):
            tell(made_at, unreported.pop(made_at))
        due = waiting & (iterations == iteration)
        now = Reading(value=reading.value, residual=np.where(due, reading.residual, np.inf))
        converged |= due & check(state, now, items, iteration)
        waiting &= ~(due if iteration == budget else converged)
        resumed = due & waiting
    return Run(state=state, reading=reading, iterations=iterations, converged=converged)


def _overwrite(stage: Stage, old: Run, new: Run, where: Host) -> Run:
    """The run `old` with the items of a mask from `new`. No array changes its shape."""

    def choose(x: Any, y: Any) -> Any:
        mask = where.reshape(-1, *(1,) * (x.ndim - 1))
        xp = np if isinstance(x, np.ndarray) else stage.backend.xp
        return xp.where(xp.asarray(mask, device=x.device), y, x)

    return tree_map(choose, old, new)
