"""Solving blocks of pairs, here or on a worker."""

import threading
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from beckmann._base.arrays import Array, Host
from beckmann._base.batches import gather
from beckmann._base.machine import thread_map
from beckmann._problem.options import Options
from beckmann._solve.number import Pairs, distances
from beckmann._solve.pipeline import Setup, place_for, set_up
from beckmann._solvers.coarse.pyramid import Base, Pyramids, pyramids_of
from beckmann.backend._registry import Place


class PairBlock(NamedTuple):
    """Some pairs, as two lists of places among all the images."""

    first: Host
    second: Host


class Solved(NamedTuple):
    """A block with its answers."""

    first: Host
    second: Host
    distance: Host
    converged: Host


Solve = Callable[[PairBlock, threading.Event], Solved]


class BlockSolver:
    """Solves blocks of pairs among some images."""

    def __init__(self, images: Sequence[Array], options: Options, *, eps: float, kept: int) -> None:
        """The first `kept` pyramids are built only once. `eps` is as for `set_up`."""
        self.images, self.options, self.eps, self.kept = images, options, eps, kept
        self._pyramids: dict[tuple[int, object], Pyramids] = {}
        self._locks = [threading.Lock() for _ in range(kept)]

    def __reduce__(self) -> tuple[Any, ...]:
        """Each worker of a cluster builds its own pyramids."""
        return partial(BlockSolver, eps=self.eps, kept=self.kept), (self.images, self.options)

    @cached_property
    def setup(self) -> Setup:
        """That of one pair."""
        return set_up(self.images[0], self.images[0], self.options, eps=self.eps)

    def __call__(self, block: PairBlock, cancel: threading.Event) -> Solved:
        found = distances(_BlockPairs(self, block), cancel=cancel)
        return Solved(*block, distance=found.values, converged=found.converged)

    def stacked(self, chosen: Sequence[int] | Host) -> Array:
        """Some images along a batch axis."""
        images, home = [self.images[k] for k in chosen], self.setup.layout.home
        with home.scope():
            return home.backend.xp.stack(images) if len(images) > 1 else images[0][None, ...]

    def pyramid(self, k: int, *, base: Base, place: Place) -> Pyramids:
        """That of one image."""
        build = partial(pyramids_of, layout=self.setup.layout, base=base, place=place)
        if k >= self.kept:
            return build(self.stacked([k]))
        with self._locks[k]:
            if (key := (k, place.key)) not in self._pyramids:
                self._pyramids[key] = build(self.stacked([k]))
            return self._pyramids[key]


class _BlockPairs(Pairs):
    """A block, whose images are stacked only for the full solve."""

    def __init__(self, solver: BlockSolver, block: PairBlock) -> None:
        layout = solver.setup.layout.part(np.zeros_like(block.first))
        self.setup = solver.setup._replace(layout=layout, place=place_for(layout, solver.options))
        self.solver, self.block = solver, block

    def pyramids(self, side: int, items: Host, *, base: Base, place: Place) -> Pyramids:
        each = (self.solver.pyramid(k, base=base, place=place) for k in self.block[side][items])
        return gather(place.backend.xp, [(np.array([j]), own) for j, own in enumerate(each)])

    def part(self, items: Host) -> Setup:
        a, b = (self.solver.stacked(side[items]) for side in self.block)
        return set_up(a, b, self.solver.options, eps=self.solver.eps)


def solve_here(
    solve: Solve,
    blocks: Iterator[PairBlock],
    *,
    workers: int,
    record: Callable[[Solved], None],
) -> None:
    """Solve the blocks on `workers` threads. `record` is called by one of them at a time."""
    lock, cancel = threading.Lock(), threading.Event()

    def work(_: int) -> None:
        while not cancel.is_set():
            with lock:
                block = next(blocks, None)
            if block is None:
                return
            solved = solve(block, cancel)
            with lock:
                record(solved)

    thread_map(work, range(workers), workers, cancel)
