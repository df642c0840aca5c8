"""The multilevel driver, as in the paper's Algorithms 1M and 2M:

    restrict the density to every level
    for each level, from the coarsest to the finest:
        start from the interpolated solution of the level below, or from zero
        iterate until the level's tolerance is met

Levels too small to fill a device run on the host. How a batch is divided on the way is the
business of `chunks.py`.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from beckmann._base.arrays import Array, Host
from beckmann._base.batches import tree_map
from beckmann._problem.options import Options
from beckmann._problem.outcome import proves
from beckmann._problem.problem import Problem
from beckmann._problem.progress import Level, Progress, Report
from beckmann._solvers.iterative.chunks import Chunk, Worklist
from beckmann._solvers.iterative.iterated import Iterated
from beckmann._solvers.iterative.loop import Rule, Run, run_level
from beckmann._solvers.iterative.scheme import Iterate, Reading, Scheme
from beckmann._solvers.iterative.stage import Stage, stages_for
from beckmann._solvers.iterative.stopping import certified, estimated, of_distance
from beckmann.backend._registry import place_of_level


class EarlyEnd(Protocol):
    """What takes the number from a coarse level, where no field is wanted."""

    def rule(self, stage: Stage, items: Host) -> Rule:
        """The stopping rule for some items on one level."""

    def goes_on(self, stage: Stage, chunk: Chunk, reading: Reading) -> Host:
        """At the end of a level: which of the chunk's items need the next. The others drop out."""


class Resumed(Protocol):
    """Items that have been solved up to some level of another hierarchy."""

    @property
    def state(self) -> Any: ...
    @property
    def norm(self) -> Host: ...
    @property
    def levels(self) -> tuple[Level, ...]: ...

    def depth(self, stages: Sequence[Stage]) -> int:
        """That of the level to go on with."""

    def start(self, stage: Stage, density: Array, state: Any, *, ratio: Host) -> Any:
        """The first state there, from some items of `state`, with `norm` over their new norm."""


class Multilevel:
    """Runs a scheme up the hierarchy; from a guess, on the finest grid alone."""

    def __init__(
        self,
        problem: Problem,
        scheme: Scheme[Any],
        options: Options,
        *,
        dtype: Any,
        report: Report,
        guess: Iterate | None = None,
        resumed: Resumed | None = None,
        end: EarlyEnd | None = None,
    ) -> None:
        self.problem, self.scheme, self.options, self.report = problem, scheme, options, report
        self.backend, self.dtype, self.guess, self.end = problem.place.backend, dtype, guess, end
        levels = options.levels if guess is None else 1
        self._own = stages_for(
            problem.geometry, problem.place, dtype, levels=levels, is_warm=guess is not None
        )
        """Every level at the problem's place."""
        self.stages = self._own[: self._filling()]
        """Every level where it runs."""
        if len(self.stages) < len(self._own):
            host = place_of_level(problem.place, options.backend, cells=0)
            single = dtype == self.backend.xp.float32
            small = stages_for(
                problem.geometry, host, np.float32 if single else np.float64, levels=levels
            )
            self.stages += small[len(self.stages) :]
        self.resumed = resumed
        if resumed is not None:
            del self.stages[resumed.depth(self._own) + 1 :]

    def _filling(self) -> int:
        """How many levels run at the problem's place. An answer's fields must lie there."""
        place, size = self.problem.place, self.problem.size
        count = sum(
            place_of_level(place, self.options.backend, cells=size * stage.stencil.cells) is place
            for stage in self._own
        )
        return max(count, self.end is None)

    def solve(self) -> list[tuple[Host, Iterated]]:
        """The answers, in parts that each come with their items."""
        work = Worklist(self.problem.place, cells=[stage.stencil.cells for stage in self.stages])
        work.add(self._restricted())
        answers = []
        for chunk in map(self._started, work):
            stage = self.stages[len(chunk.densities)]
            chunk, run = self._iterated(stage, chunk)
            if self.end is not None:
                work.add(chunk, only=self.end.goes_on(stage, chunk, run.reading))
            elif stage.depth:
                work.add(chunk)
            else:
                answers.append((chunk.items, self._answer(stage, chunk, run)))
        return answers

    def _restricted(self) -> Chunk:
        """The whole batch, with its density on every level."""
        finest = self.problem.density(self.dtype)
        densities = [self.stages[0].received(finest, self._own[0])]
        for fine, coarse in pairwise(self.stages):
            density = fine.restrict(coarse, densities[-1])
            densities.append(coarse.received(density, fine))
        if (guess := self.guess) is not None:
            cast = partial(self.backend.xp.astype, copy=False)
            z, potential = tree_map(lambda x: cast(x, self.dtype), (guess.z, guess.potential))
            guess = guess._replace(z=z, potential=potential)
        state = guess if self.resumed is None else self.resumed.state
        return Chunk(items=np.arange(self.problem.size), densities=tuple(densities), state=state)

    def _started(self, chunk: Chunk) -> Chunk:
        """A chunk with the first state of its next level."""
        *finer, density = chunk.densities
        stage = self.stages[len(finer)]
        if chunk.levels:
            coarse, state = self.stages[stage.depth + 1], chunk.state
            if coarse.backend is not stage.backend:
                coarse, state = self._own[coarse.depth], stage.uploaded(state)
            state = self.scheme.refine(stage, density, coarse, state)
            return chunk._replace(densities=tuple(finer), state=state)
        mass, resumed = (self.problem.norm * self.problem.weight)[chunk.items], self.resumed
        if resumed is None:
            state, levels = self.scheme.start(stage, density, chunk.state, mass), chunk.levels
        else:
            ratio = resumed.norm[chunk.items] / mass
            state, levels = resumed.start(stage, density, chunk.state, ratio=ratio), resumed.levels
        return chunk._replace(densities=tuple(finer), state=state, levels=levels)

    def _rule(self, stage: Stage, items: Host, *, tol: float, budget: int) -> Rule:
        if self.end is not None:
            return self.end.rule(stage, items)
        rule, problem = estimated(tol), self.problem
        if self.options.certify and not stage.depth:
            rule = certified(problem.select(items), self.scheme, stage, tol=tol, budget=budget)
        if not self.options.partial:
            return rule
        return lambda state, reading, own, iteration: rule(
            state,
            of_distance(problem, reading, items[own], least=stage.stencil.least),
            own,
            iteration,
        )

    def _iterated(self, stage: Stage, chunk: Chunk) -> tuple[Chunk, Run]:
        """A chunk with the last state of its level, and how that level ended."""
        scheme, shape, count = self.scheme, stage.stencil.shape, len(self._own)
        target = scheme.target(stage, self.options.tol)
        budget = self.options.max_iter or scheme.max_iter
        progress = partial(Progress, level=count - stage.depth, levels=count, shape=shape)
        run = run_level(
            scheme,
            stage,
            chunk.state,
            size=len(chunk.items),
            rule=self._rule(stage, chunk.items, tol=target.tol, budget=budget),
            budget=min(budget, target.max_iter or budget),
            report=lambda **now: self.report(progress(**now)),
            tol=target.tol,
        )
        level = Level(
            shape=shape,
            iterations=int(run.iterations.max()),
            residual=float(run.reading.residual.max()),
        )
        chunk = chunk._replace(state=run.state, levels=(*chunk.levels, level))
        return chunk, run._replace(state=None)

    def _answer(self, stage: Stage, chunk: Chunk, run: Run) -> Iterated:
        problem = self.problem.select(chunk.items)
        outcome = Iterated(
            problem=problem,
            method=self.scheme.method,
            final=self.scheme.iterate(stage, chunk.state),
            distance=run.reading.value * problem.norm,
            passed=run.converged,
            tol=self.options.tol,
            levels=chunk.levels,
        )
        if self.options.certify:
            bounds = outcome.bounds()
            outcome.distance = np.clip(outcome.distance, *bounds)
            outcome.passed = proves(problem, *bounds, tol=self.options.tol)
        return outcome
