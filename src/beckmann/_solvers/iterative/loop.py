"""The iteration loop of one level: the budget, the checks, and items leaving the batch."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from beckmann._base.arrays import Host
from beckmann._base.batches import gather, take, tree_map
from beckmann._solvers.iterative.scheme import Leaps, Reading, Scheme
from beckmann._solvers.iterative.stage import Stage

Rule = Callable[[Any, Reading, Host, int], Host]
"""From a state, its reading, its items' places in the batch and the iteration: which are done."""


class Run(NamedTuple):
    """How a level ended, per item."""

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
    rule: Rule,
    budget: int,
    report: Callable[..., None],
    tol: float = math.inf,
) -> Run:
    """Iterate until `rule` has passed every item, or the budget is spent.

    An item's result is its state at the first check that passes it, so it does not depend on the
    rest of the batch. The rule must pass no residual above `tol`, and need not be asked there.
    """
    if leaps := scheme.leaps(stage, state):
        return _in_leaps(leaps, rule=rule, budget=budget, report=report, tol=tol)
    with stage.scratch(size):
        return _in_steps(scheme, stage, state, size=size, rule=rule, budget=budget, report=report)


def _in_steps(
    scheme: Scheme[Any],
    stage: Stage,
    state: Any,
    *,
    size: int,
    rule: Rule,
    budget: int,
    report: Callable[..., None],
) -> Run:
    xp = stage.backend.xp
    items = np.arange(size)
    waiting = np.ones(size, dtype=bool)
    ended: list[tuple[Host, Run]] = []
    iteration = 0
    while True:
        first, iteration = iteration + 1, min(scheme.next_check(stage, iteration), budget)
        last = iteration == budget
        state = scheme.advance(stage, state, range(first, iteration + 1))
        state, reading = scheme.check(stage, state)
        worst = float(reading.residual[waiting].max() if len(items) > 1 else reading.residual[0])
        _tell(report, iteration, worst)
        passed = rule(state, reading, items, iteration)
        leaving = waiting if last else waiting & passed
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
                break
        state = scheme.adapt(stage, state, iteration)
    return gather(xp, ended)


def _in_leaps(
    leaps: Leaps, *, rule: Rule, budget: int, report: Callable[..., None], tol: float
) -> Run:
    """The same checks in the same order, where the items run ahead to those that may end them."""
    leap, state, reading, iterations = leaps
    items, converged = np.arange(len(iterations)), np.zeros(len(iterations), dtype=bool)
    waiting, resumed, untold = ~converged, ~converged, dict[int, float]()
    while np.count_nonzero(waiting):
        for check, worst in leap(resumed, tol, budget) if np.count_nonzero(resumed) else ():
            untold[check] = max(untold.get(check, 0.0), worst)
        iteration = int(iterations[waiting].min())
        for check in sorted(k for k in untold if k <= iteration):
            _tell(report, check, untold.pop(check))
        due = waiting & (iterations == iteration)
        now = Reading(value=reading.value, residual=np.where(due, reading.residual, np.inf))
        converged |= due & rule(state, now, items, iteration)
        waiting &= ~(due if iteration == budget else converged)
        resumed = due & waiting
    return Run(state=state, reading=reading, iterations=iterations, converged=converged)


def _tell(report: Callable[..., None], iteration: int, worst: float) -> None:
    if not math.isfinite(worst):
        raise FloatingPointError(
            "the iteration overflowed; bring the spacings of the axes closer together, "
            "or lower tol to work in float64"
        )
    report(iteration=iteration, residual=worst)


def _overwrite(stage: Stage, old: Run, new: Run, where: Host) -> Run:
    """`old` with some items from `new`, with no change of shape."""

    def choose(x: Any, y: Any) -> Any:
        mask = where.reshape(-1, *(1,) * (x.ndim - 1))
        xp = np if isinstance(x, np.ndarray) else stage.backend.xp
        return xp.where(xp.asarray(mask, device=x.device), y, x)

    return tree_map(choose, old, new)
