"""Solving blocks of pairs among many images, here or on a worker of a cluster."""

import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from beckmann._base.arrays import Array, Host
from beckmann._base.batches import gather
from beckmann._base.machine import thread_map
from beckmann._engine.compute import compute, source_of
from beckmann._engine.pyramid import Base, Pyramids, pyramids_of
from beckmann._engine.request import Arrays, Request, Source, Want
from beckmann._problem.inputs import Layout
from beckmann._problem.options import Options
from beckmann._problem.problem import Problem
from beckmann._raster.points import Points
from beckmann.backend._registry import Place


class PairBlock(NamedTuple):
    """Some pairs, as the places of their two images among all. Both have shape (pairs,)."""

    first: Host
    second: Host


class Solved(NamedTuple):
    """A block of pairs with their answers. Every array has shape (pairs,)."""

    first: Host
    second: Host
    distance: Host
    converged: Host
    may_be_off: bool = False
    """Whether mass moves so few cells in some pair that the grid's own error may be noticed."""


class BlockSolver:
    """Solves blocks of pairs among some images, or among some sets of points."""

    def __init__(
        self, images: Sequence[Any], names: Sequence[str], options: Options, eps: float, kept: int
    ) -> None:
        """`eps` is the images' rounding unit. The first `kept` pyramids are built only once."""
        self.images, self.names, self.options, self.eps = images, names, options, eps
        self._pyramids: dict[tuple[int, object], Pyramids] = {}
        self._locks = [threading.Lock() for _ in range(kept)]

    def __reduce__(self) -> tuple[Any, ...]:
        """Each worker of a cluster builds its own pyramids."""
        return BlockSolver, (self.images, self.names, self.options, self.eps, len(self._locks))

    def __call__(self, block: PairBlock, cancel: threading.Event) -> Solved:
        i, j = block.first[0], block.second[0]
        a, b, names = self.images[i], self.images[j], (self.names[i], self.names[j])
        if isinstance(a, Points):  # Each pair has its own places, so a block holds just one.
            source = source_of(a, b, self.options, want=Want.DISTANCE, names=names)
        else:
            source = _ImagePairs(self, block)
        result = compute(source, self.options, Want.DISTANCE, cancel=cancel)
        return Solved(
            *block,
            distance=result.distance,
            converged=result.converged,
            may_be_off=result.may_be_off,
        )

    def stacked(self, chosen: Sequence[int] | Host, home: Place) -> Array:
        """Some of the images as one array, with shape (images, *grid)."""
        images = [self.images[k] for k in chosen]
        with home.scope():
            return home.backend.xp.stack(images) if len(images) > 1 else images[0][None, ...]

    def pyramid(self, k: int, *, layout: Layout, base: Base, place: Place) -> Pyramids:
        """The pyramid of one image."""

        def build() -> Pyramids:
            return pyramids_of(
                self.stacked([k], layout.home), layout=layout, base=base, place=place
            )

        if k >= len(self._locks):
            return build()
        with self._locks[k]:
            if (key := (k, place.key)) not in self._pyramids:
                self._pyramids[key] = build()
            return self._pyramids[key]


class _ImagePairs(Source):
    """A block of pairs, whose images are stacked only if they need the finest grid."""

    def __init__(self, solver: BlockSolver, block: PairBlock) -> None:
        one = Arrays(solver.images[0], solver.images[0], eps=solver.eps)
        super().__init__(one.layout.part(np.zeros_like(block.first)))
        self.solver, self.block = solver, block

    def pyramids(self, request: Request, items: Host, base: Base) -> list[Pyramids]:
        place, rows = request.place, np.arange(len(items))[:, None]
        pyramid = partial(self.solver.pyramid, layout=self.layout, base=base, place=place)
        each = (zip(rows, map(pyramid, side[items]), strict=True) for side in self.block)
        return [gather(place.backend.xp, list(side)) for side in each]

    def problem(self, request: Request, items: Host) -> Problem:
        a, b = (self.solver.stacked(side[items], self.layout.home) for side in self.block)
        stacks = Arrays(a, b, ndim=len(self.layout.grid), eps=self.solver.eps)
        return stacks.problem(request, np.arange(len(items)))


def solve_here(
    solve: BlockSolver,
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
