"""Solving blocks of pairs, here or on a worker."""

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from beckmann._base.arrays import Array, Host, device_of
from beckmann._base.batches import gather
from beckmann._base.machine import thread_map
from beckmann._problem.options import Options
from beckmann._solve.number import settle_pairs
from beckmann._solve.pipeline import run, set_up
from beckmann._solvers.coarse.pyramid import Pyramids, pyramids_of
from beckmann._solvers.coarse.settle import base_for
from beckmann.backend._registry import owner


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


class BlockSolver:
    """Solves blocks of pairs among some images. Each image's pyramid is built once, when needed."""

    def __init__(self, images: Sequence[Array], options: Options, *, eps: float) -> None:
        """`eps` is the rounding unit of the images as the user gave them."""
        self.images, self.options, self.eps = images, options, eps
        self._pyramids: dict[int, Pyramids] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        """Each worker of a cluster builds its own pyramids."""
        return partial(BlockSolver, eps=self.eps), (self.images, self.options)

    def __call__(self, block: PairBlock, cancel: threading.Event) -> Solved:
        distance, converged = self._settled(block, cancel), np.ones(len(block.first), dtype=bool)
        if len(rest := np.flatnonzero(np.isnan(distance))):
            a, b = (self._stacked(side[rest]) for side in block)
            setup = set_up(a, b, self.options)
            result = run(setup._replace(layout=replace(setup.layout, eps=self.eps)), cancel=cancel)
            distance[rest], converged[rest] = result.distance, result.converged
        return Solved(
            first=block.first, second=block.second, distance=distance, converged=converged
        )

    def _stacked(self, chosen: Host) -> Array:
        images, backend = [self.images[k] for k in chosen], owner(self.images[0])
        with backend.scope(device_of(images[0])):
            return backend.xp.stack(images) if len(images) > 1 else images[0][None, ...]

    def _settled(self, block: PairBlock, cancel: threading.Event) -> Host:
        """The distances that coarse levels give, and NaN for the others."""
        _, _, layout, geometry, place, options = set_up(
            self.images[0], self.images[0], self.options
        )
        unknown = np.full(len(block.first), np.nan)
        if (base := base_for(geometry, options)) is None:
            return unknown

        def pyramid(k: int) -> Pyramids:
            with self._lock:
                if k not in self._pyramids:
                    with layout.home.scope():
                        image = layout.home.backend.xp.reshape(self.images[k], (1, *geometry.shape))
                    self._pyramids[k] = pyramids_of(image, layout=layout, base=base, place=place)
                return self._pyramids[k]

        with place.scope():
            a, b = (
                gather(
                    place.backend.xp,
                    [(np.array([j]), pyramid(k)) for j, k in enumerate(side.tolist())],
                )
                for side in block
            )
            if np.isnan(a.mass + b.mass).any():
                return unknown
            return settle_pairs(
                a,
                b,
                base=base,
                layout=layout,
                geometry=geometry,
                place=place,
                options=options,
                cancel=cancel,
            ).distance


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
