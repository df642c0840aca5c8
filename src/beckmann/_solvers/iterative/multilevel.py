"""The multilevel driver, as in the paper's Algorithms 1M and 2M.

    restrict the density to every level
    for each level, from the coarsest to the finest:
        start from the interpolated solution of the level below
        iterate until the stopping rule is met

Three objects plug into the driver. A `Scheme` does the iterations, a `Start` gives the first state,
and a `StoppingRule` decides when a level is done and whether it is the last.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from beckmann._base.arrays import Array, Host
from beckmann._base.batches import pick
from beckmann._problem.options import Options
from beckmann._problem.progress import Level, Progress, Report
from beckmann._solvers.iterative.loop import Check, run_level
from beckmann._solvers.iterative.scheme import Reading, Scheme
from beckmann._solvers.iterative.stage import Stage
from beckmann.backend._registry import Place


class SolvedLevel(NamedTuple):
    """The state of some items of a batch when the iterations on one level have stopped."""

    items: Host
    """The items' places in the driver's batch, rising. Every other array has a row for each."""
    stage: Stage
    state: Any
    """The scheme's last state."""
    reading: Reading
    converged: Host
    """Whether each item passed a check before the budget of iterations ran out."""
    levels: tuple[Level, ...]
    """The work on this level and on the coarser ones, coarsest first."""


class Start:
    """Where the iteration begins: by default from zero, on the coarsest level."""

    levels: tuple[Level, ...] = ()
    """The work that was done before this start. A level that is resumed counts on from there."""
    is_warm = False
    """Whether the first state may be right already, so that only the finest level is needed."""

    def depth(self, stages: Sequence[Stage]) -> int:
        """The depth of the first level to iterate on, among `stages`."""
        return len(stages) - 1

    def state(
        self, scheme: Scheme[Any], stage: Stage, density: Array, *, items: Host, mass: Host
    ) -> Any:
        """The first state of some items of the batch, given their density and their mass."""
        return scheme.start(stage, density, None, mass)


class StoppingRule:
    """When to stop: by default at the level's tolerance, and for good on the finest level."""

    def check(self, stage: Stage, items: Host, *, tol: float) -> Check:
        """The test that takes each of some items out of the iteration on one level."""
        return lambda state, reading, places, iteration: reading.residual <= tol

    def ends_on(self, level: SolvedLevel) -> Host:
        """Whether this level is the last for each of its items. Booleans, shape (items,)."""
        return np.full(len(level.items), level.stage.depth == 0)


class _Group(NamedTuple):
    """Some items of the batch that wait for their next level."""

    items: Host
    densities: tuple[Array, ...]
    """Their density on each level that is still to come, finest first."""
    state: Any = None
    """Their last state on the level below, or None before the first level."""
    levels: tuple[Level, ...] = ()


def group_size(place: Place, *, cells: int, size: int) -> int:
    """How many of `size` items to iterate on at once, so that the host's cache holds them."""
    limit = place.backend.chunk_cells
    return max(limit // cells, 1) if limit and place.backend.on_host(place.device) else size


@dataclass(frozen=True, kw_only=True)
class Multilevel:
    """The driver that runs a scheme up a hierarchy of levels, for a batch of densities.

    A batch stays together while the grids are small, which shares the cost of each call, and splits
    into groups as they grow. Groups are finished one after another, so few are alive at once.
    """

    scheme: Scheme[Any]
    rule: StoppingRule
    stages: Sequence[Stage]
    """The levels, finest first."""
    place: Place
    """Where the density lies. Small levels may run elsewhere, on the host."""
    options: Options
    report: Report

    def levels(
        self, density: Array, *, mass: Host, start: Start
    ) -> Iterator[tuple[SolvedLevel, Host]]:
        """Yield each solved level on which the rule ends some items, with a mask of those items.

        Args:
            density: Each item's a - b at unit l1 norm, with shape (items, *finest grid).
            mass: The l1 norm that each item was scaled from, in the user's unit of mass.
            start: Where the iteration begins.
        """
        stages = self.stages[: start.depth(self.stages) + 1]
        densities = [stages[0].received(density, self.place)]
        for fine, coarse in pairwise(stages):
            densities.append(coarse.received(fine.restrict(coarse, densities[-1]), fine.place))
        items = np.arange(len(mass))
        waiting = self._split(_Group(items, tuple(densities), levels=start.levels), items)
        del densities
        while waiting:
            group = self._started(waiting.pop(), start=start, mass=mass)
            level = self._solved(group)
            ends = self.rule.ends_on(level)
            group = group._replace(state=level.state, levels=level.levels)
            waiting += self._split(group, np.flatnonzero(~ends))
            if ends.any():
                yield level, ends
            del group, level  # The next level needs their memory.

    def _split(self, group: _Group, chosen: Host) -> list[_Group]:
        """The chosen rows of a group, in groups that suit their next level, the last one first."""
        if not len(chosen):
            return []
        cells = self.stages[len(group.densities) - 1].stencil.cells
        count = -(-len(chosen) // group_size(self.place, cells=cells, size=len(chosen)))
        if count == 1 and len(chosen) == len(group.items):
            return [group]
        xp, arrays = self.place.backend.xp, group._replace(levels=())
        parts = (pick(xp, arrays, some) for some in reversed(np.array_split(chosen, count)))
        return [part._replace(levels=group.levels) for part in parts]

    def _started(self, group: _Group, *, start: Start, mass: Host) -> _Group:
        """The group with its first state on its next level, which takes that level's density."""
        *finer, density = group.densities
        stage = self.stages[len(finer)]
        if group.state is None:
            state = start.state(
                self.scheme, stage, density, items=group.items, mass=mass[group.items]
            )
        else:
            coarse = self.stages[stage.depth + 1]
            state = group.state if coarse.backend is stage.backend else stage.uploaded(group.state)
            state = self.scheme.refine(stage, density, coarse, state)
        return group._replace(densities=tuple(finer), state=state)

    def _solved(self, group: _Group) -> SolvedLevel:
        """Iterate on the level that a group has just started."""
        stage, count = self.stages[len(group.densities)], len(self.stages)
        target = self.scheme.target(stage, self.options.tol)
        shape, levels, spent = stage.stencil.shape, group.levels, 0
        if stage.is_warm and levels:
            levels, spent, count = levels[:-1], levels[-1].iterations, len(levels)
        budget = (self.options.max_iter or self.scheme.max_iter) - spent
        progress = partial(Progress, level=count - stage.depth, levels=count, shape=shape)
        run = run_level(
            self.scheme,
            stage,
            group.state,
            size=len(group.items),
            check=self.rule.check(stage, group.items, tol=target.tol),
            budget=min(budget, target.max_iter or budget),
            report=lambda k, residual: self.report(
                progress(iteration=spent + k, residual=residual)
            ),
            tol=target.tol,
        )
        work = Level(
            shape=shape,
            iterations=spent + int(run.iterations.max()),
            residual=float(run.reading.residual.max()),
        )
        return SolvedLevel(
            items=group.items,
            stage=stage,
            state=run.state,
            reading=run.reading,
            converged=run.converged,
            levels=(*levels, work),
        )
