"""Solving blocks of pairs on a Dask cluster.

The images travel in a worker plugin, which the scheduler hands once to each worker, also to one
that joins or restarts later. Scattered data would die with a lost worker, and Dask drops and
fetches its copies as it sees fit. Tasks carry indices alone.
"""

import contextlib
import itertools
import threading
import uuid
from collections.abc import Callable, Iterator
from typing import Any

import distributed

from beckmann._base.arrays import Host
from beckmann._base.lazy import waiting_on_a_cluster
from beckmann._collections.blocks import BlockSolver, PairBlock, Solved


class Images(distributed.WorkerPlugin):  # type: ignore[misc]
    """The plugin that holds the images of one matrix on each worker."""

    def __init__(self, solve: BlockSolver) -> None:
        self.solve = solve


def _solve(name: str, first: Host, second: Host) -> Solved:
    shared = distributed.get_worker().plugins[name]
    return shared.solve(PairBlock(first, second), threading.Event())


def cluster_threads(client: Any) -> tuple[int, int]:
    """The threads of the whole cluster, and the most on one worker."""
    if not isinstance(client, distributed.Client):
        raise TypeError(f"client must be a distributed.Client, got {client!r}; use Client(address)")
    counts = list(client.nthreads().values()) or [1]
    return sum(counts), max(counts)


def solve_on_cluster(
    solve: BlockSolver,
    blocks: Iterator[PairBlock],
    *,
    client: Any,
    record: Callable[[Solved], None],
) -> None:
    """Keep a few blocks per thread in flight until none is left."""
    name = f"beckmann-{uuid.uuid4().hex}"
    running: set[Any] = set()
    finished = distributed.as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for block in itertools.islice(blocks, max(count, 0)):
            future = client.submit(_solve, name, *block, key=f"beckmann-{uuid.uuid4().hex}")
            running.add(future)
            finished.add(future)

    try:
        client.register_plugin(Images(solve), name=name)
        depth = 4 * cluster_threads(client)[0]
        submit(depth)
        with waiting_on_a_cluster():
            for count, future in enumerate(finished, 1):
                record(future.result())
                running.discard(future)
                if count % depth == 0:  # The cluster may have grown.
                    depth = 4 * cluster_threads(client)[0]
                submit(depth - len(running))
    finally:
        with contextlib.suppress(Exception):  # A broken connection must not hide its own cause.
            client.cancel(list(running))
            client.unregister_worker_plugin(name)
