"""The multilevel driver: solve from the coarsest grid to the finest, each starting the next."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from beckmann._arrays import Host
from beckmann._batches import take, tree_map
from beckmann._bounds import certificate, widen
from beckmann._geometry import Geometry
from beckmann._inputs import Layout
from beckmann._iterated import Iterated
from beckmann._loop import Rule, run_level
from beckmann._options import Options
from beckmann._problem import Problem
from beckmann._progress import Level, Progress
from beckmann._scheme import Iterate, Reading, Scheme, Stage
from beckmann._stencil import make_stencil
from beckmann._transfer import hierarchy, restriction

SINGLE_CELLS = 96 * 96
"""Below this size float32 saves little, and float64 inputs keep their precision."""


def works_in_float32(geometry: Geometry, layout: Layout, options: Options) -> bool:
    """Whether float32's rounding of the potential, which grows with the grid, is far below tol."""
    if options.certify or options.rule or options.tol < max(2e-4, geometry.span / 2e7):
        return False
    return layout.dtype == "float32" or geometry.cells >= SINGLE_CELLS


def solve_multilevel(
    problem: Problem,
    scheme: Scheme[Any],
    options: Options,
    dtype: Any,
    guess: Iterate | None,
    report: Callable[[Progress], None],
) -> Iterated:
    """Run `scheme` up the hierarchy; from a `guess`, on the finest grid alone."""
    backend, geometry = problem.place.backend, problem.geometry
    xp, nodes = backend.xp, geometry.kind == "forward"
    grids = hierarchy(geometry.shape, geometry.spacing, options.levels if guess is None else 1)
    densities = [problem.density(dtype)]
    for (fine, _), (shape, _) in pairwise(grids):
        densities.append(backend.resample(densities[-1], restriction(fine, shape, nodes)))
    if guess is not None:
        z, potential = tree_map(lambda x: xp.astype(x, dtype, copy=False), guess[:2])
        guess = Iterate(z, potential, guess.step)

    levels: list[Level] = []
    coarse = state = None
    for number, (shape, spacing) in enumerate(reversed(grids), 1):
        density = densities.pop()
        stencil = make_stencil(geometry.kind, geometry.metric, shape, spacing, geometry.price)
        stage = Stage(backend, stencil, nodes, len(densities), density)
        if coarse is None:
            state = scheme.start(stage, density, guess)
        else:
            state = scheme.refine(stage, density, coarse, state)
        tol, worth = scheme.target(stage, options.tol)
        budget = options.max_iter or scheme.max_iter
        rule: Rule = partial(_estimated, tol)
        if options.certify and stage.depth == 0:
            rule = partial(_certified, problem, scheme, stage, tol, budget)
        tell = partial(_tell, report, number, len(grids), shape)
        state, reading, iterations, passed = run_level(
            scheme, stage, state, problem.size, rule, min(budget, worth or budget), tell
        )
        levels.append(Level(shape, int(iterations.max()), float(reading.residual.max())))
        coarse = stage

    final = scheme.iterate(stage, state)
    outcome = Iterated(
        problem,
        scheme.method,
        final,
        reading.value * problem.norm,
        passed,
        options.tol,
        tuple(levels),
    )
    if options.certify:
        outcome.distance = np.clip(outcome.distance, *outcome.bounds())
    return outcome


def _tell(report: Callable[[Progress], None], *progress: Any) -> None:
    report(Progress(*progress))


def _estimated(tol: float, state: Any, reading: Reading, items: Host, iteration: int) -> Host:
    return reading.residual <= tol


def _certified(
    problem: Problem,
    scheme: Scheme[Any],
    stage: Stage,
    tol: float,
    budget: int,
    state: Any,
    reading: Reading,
    items: Host,
    iteration: int,
) -> Host:
    """Pass the items whose bounds prove `tol`. Being costly, those are tried ever less often."""
    passed = reading.residual <= tol
    due = iteration % 2 ** max(iteration.bit_length() - 2, 0) == 0 or iteration == budget
    if not (due and passed.any()):
        return np.zeros_like(passed)
    hopeful = np.flatnonzero(passed)
    some = problem.select(items[hopeful])
    final = take(stage.backend.xp, scheme.iterate(stage, state), hopeful)
    lower, upper = widen(some, *certificate(some, final))
    # Results may yet be rounded outwards to float32.
    passed[hopeful] = upper - lower <= max(tol - 3e-7, tol / 2) * lower
    return passed
