"""The multilevel driver: solve from the coarsest grid to the finest, each starting the next."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from beckmann._arrays import Array, Host
from beckmann._batches import rows, take, tree_map
from beckmann._bounds import certificate, widen
from beckmann._geometry import Geometry
from beckmann._inputs import Layout
from beckmann._iterated import Iterated
from beckmann._loop import Rule, Run, run_level
from beckmann._options import Options
from beckmann._problem import Problem
from beckmann._progress import Level, Progress
from beckmann._registry import Place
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


class Climb(NamedTuple):
    """Some items on their way up the hierarchy."""

    items: Host
    densities: tuple[Array, ...]
    """Of the levels still to come, finest first."""
    state: Any
    """The last one of the level below; before the first level, a guess or None."""


class Multilevel:
    """Runs a scheme up the hierarchy; from a guess, on the finest grid alone.

    A batch stays together while the grids are small, which shares the cost of each call, and splits
    as they grow, to stay in the cache.
    """

    def __init__(
        self,
        problem: Problem,
        scheme: Scheme[Any],
        options: Options,
        report: Callable[[Progress], None],
    ) -> None:
        self.problem, self.scheme, self.options, self.report = problem, scheme, options, report
        self.backend = problem.place.backend

    def solve(self, dtype: Any, guess: Iterate | None) -> list[tuple[Host, Iterated]]:
        """The answers, in parts that each come with their items."""
        geometry, xp = self.problem.geometry, self.backend.xp
        nodes = geometry.nodes
        grids = hierarchy(
            geometry.shape, geometry.spacing, nodes, self.options.levels if guess is None else 1
        )
        densities = [self.problem.density(dtype)]
        for (fine, _), (shape, _) in pairwise(grids):
            densities.append(self.backend.resample(densities[-1], restriction(fine, shape, nodes)))
        stages = [
            Stage(
                self.backend,
                make_stencil(geometry.kind, geometry.metric, *grid, geometry.price),
                nodes,
                depth,
                densities[-1],
            )
            for depth, grid in enumerate(grids)
        ]
        if guess is not None:
            z, potential = tree_map(lambda x: xp.astype(x, dtype, copy=False), guess[:2])
            guess = Iterate(z, potential, guess.step)

        done = []
        waiting: list[tuple[Climb, tuple[Level, ...]]] = [
            (Climb(np.arange(self.problem.size), tuple(densities), guess), ())
        ]
        del densities
        while waiting:
            climb, levels = waiting.pop()
            stage = stages[len(climb.densities) - 1]
            if len(parts := self._split(climb, stage)) > 1:
                waiting += [(part, levels) for part in reversed(parts)]
                continue
            density = climb.densities[-1]
            if levels:
                state = self.scheme.refine(stage, density, stages[stage.depth + 1], climb.state)
            else:
                state = self.scheme.start(stage, density, climb.state, self._mass(climb.items))
            climb = Climb(climb.items, climb.densities[:-1], None)
            parts.clear()  # The level below is no longer needed.
            run = self._run(stage, state, climb.items, len(stages))
            level = Level(
                stage.stencil.shape, int(run.iterations.max()), float(run.reading.residual.max())
            )
            if stage.depth:
                waiting.append((climb._replace(state=run.state), (*levels, level)))
            else:
                done.append((climb.items, self._finish(stage, run, climb.items, (*levels, level))))
            del state, run
        return done

    def _mass(self, items: Host) -> Host:
        return (self.problem.norm * self.problem.weight)[items]

    def _split(self, climb: Climb, stage: Stage) -> list[Climb]:
        size = len(climb.items)
        count = -(-size // chunk_size(self.problem.place, stage.stencil.cells, size))
        if count == 1:
            return [climb]
        chunks = np.array_split(np.arange(size), count)
        return [tree_map(partial(rows, self.backend.xp, items=own), climb) for own in chunks]

    def _run(self, stage: Stage, state: Any, items: Host, count: int) -> Run:
        scheme, options = self.scheme, self.options
        tol, worth = scheme.target(stage, options.tol)
        budget = options.max_iter or scheme.max_iter
        rule: Rule = partial(_estimated, tol)
        if options.certify and stage.depth == 0:
            rule = partial(_certified, self.problem.select(items), scheme, stage, tol, budget)

        def tell(iteration: int, residual: float) -> None:
            self.report(
                Progress(count - stage.depth, count, stage.stencil.shape, iteration, residual)
            )

        return run_level(scheme, stage, state, len(items), rule, min(budget, worth or budget), tell)

    def _finish(self, stage: Stage, run: Run, items: Host, levels: tuple[Level, ...]) -> Iterated:
        problem, scheme = self.problem.select(items), self.scheme
        final, distance = scheme.iterate(stage, run.state), run.reading.value * problem.norm
        outcome = Iterated(
            problem, scheme.method, final, distance, run.converged, self.options.tol, levels
        )
        if self.options.certify:
            outcome.distance = np.clip(distance, *outcome.bounds())
        return outcome


def chunk_size(place: Place, cells: int, size: int) -> int:
    """How many of `size` items to iterate on at once, on a grid of this many cells."""
    limit = place.backend.chunk_cells
    return max(limit // cells, 1) if limit and place.backend.on_host(place.device) else size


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
