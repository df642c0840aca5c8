"""Starting from an earlier solution, or from where coarse levels left off."""

from collections.abc import Iterator

import numpy as np

from beckmann._base.arrays import Host
from beckmann._base.batches import gather, take, tree_map
from beckmann._problem.inputs import Layout
from beckmann._problem.problem import Problem
from beckmann._solve.result import Result
from beckmann._solvers.coarse.unsettled import Unsettled
from beckmann._solvers.iterative.iterated import Iterated
from beckmann._solvers.iterative.scheme import Iterate

Init = Result | list[Unsettled] | None


def check_init(init: Init, layout: Layout) -> None:
    """Refuse an `init` that is no solution of this shape."""
    if not isinstance(init, Result):
        return
    old = init.layout
    if old.grid != layout.grid or (old.size > 1 and old.batch != layout.batch):
        raise ValueError(
            f"init was solved for shape {old.batch + old.grid}, but a and b have "
            f"{layout.batch + layout.grid}; pass a solution of the same shape, or leave init out"
        )


def by_start(init: Init, items: Host) -> Iterator[tuple[Host, Unsettled | None]]:
    """Some items in parts that go on from the same level, then those that start afresh."""
    for part in init if isinstance(init, list) else ():
        if len(chosen := np.flatnonzero(np.isin(part.items, items))):
            yield part.items[chosen], part.select(chosen)
            items = np.setdiff1d(items, part.items, assume_unique=True)
    if len(items):
        yield items, None


def guess_from(init: Init, problem: Problem, items: Host) -> Iterate | None:
    """The last iterate for some items of a new problem, if they all have one that fits it."""
    if not isinstance(init, Result):
        return None
    old = init.problem
    items = items % old.size  # A single solution starts every item of a batch.
    parts = []
    for own, outcome in init.parts:
        wanted = np.flatnonzero(np.isin(items, own))
        if len(wanted) == 0:
            continue
        if not isinstance(outcome, Iterated) or _blocks(outcome.problem) != _blocks(problem):
            return None
        final, rows = outcome.final, np.searchsorted(own, items[wanted])
        if not np.array_equal(rows, np.arange(len(own))):
            final = take(old.place.backend.xp, final, rows)
        parts.append((wanted, final))
    z, potential, step = gather(old.place.backend.xp, parts)
    z, potential = tree_map(lambda x: problem.place.receive(x, old.place), (z, potential))
    return Iterate(z=z, potential=potential, step=step)


def _blocks(problem: Problem) -> list[object]:
    geometry = problem.geometry
    parts = [(block.ball, part.ops) for block, part in geometry.stencil.parts]
    walls = geometry.walls
    return [*parts, type(geometry), geometry.periodic, walls is None or walls.tobytes()]
