"""Solving blocks of pairs, here or on a worker."""

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from beckmann._base.arrays import Array, Host
from beckmann._base.machine import thread_map
from beckmann._problem.options import Options
from beckmann._solve.pipeline import run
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


def solve_block(
    images: Sequence[Array],
    block: PairBlock,
    options: Options,
    cancel: threading.Event | None = None,
) -> Solved:
    """Solve a block as one batch."""
    xp = owner(images[0]).xp
    a, b = (
        xp.stack([images[k] for k in side]) if len(side) > 1 else images[side[0]][None, ...]
        for side in block
    )
    result = run(a, b, options, cancel=cancel)
    return Solved(
        first=block.first, second=block.second, distance=result.distance, converged=result.converged
    )


def solve_here(
    images: Sequence[Array],
    blocks: Iterator[PairBlock],
    options: Options,
    workers: int,
    record: Callable[[Solved], None],
) -> None:
    """Solve the blocks on `workers` threads. `record` is called by one of them at a time."""
    options = replace(options, threads=max(options.thread_count // workers, 1))
    lock, cancel = threading.Lock(), threading.Event()

    def work(_: int) -> None:
        while not cancel.is_set():
            with lock:
                block = next(blocks, None)
            if block is None:
                return
            solved = solve_block(images, block, options, cancel)
            with lock:
                record(solved)

    thread_map(work, range(workers), workers, cancel)
