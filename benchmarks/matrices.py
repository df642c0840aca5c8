"""The speed and memory of `pairwise` and `nearest`, and of inputs in chunks.

python benchmarks/matrices.py [cores] [memory] [chunks] [cluster] [digits] [neighbours]
"""

import itertools
import resource
import statistics
import time
import tracemalloc

import numpy as np

import beckmann
from common import METRICS, classic, data, once, run_sections, table


def cores() -> None:
    stack = np.array(classic(512))

    def singly(metric: str) -> None:
        for a, b in itertools.combinations(stack, 2):
            beckmann.solve(a, b, metric=metric, threads=1)

    def speedup(metric: str) -> float:
        beckmann.pairwise(stack[:3], metric=metric)
        return statistics.median(
            once(singly, metric) / once(beckmann.pairwise, stack, metric=metric) for _ in range(5)
        )

    table("45 one-thread solves over pairwise: ClassicImages 512", METRICS, [map(speedup, METRICS)])


def memory() -> None:
    """At a loose tolerance, which changes the time alone: 1,000 images make 499,500 pairs."""

    def row(count: int) -> list[object]:
        images = classic(64)
        stack = np.array(
            [np.roll(images[k % 10], divmod(k // 10, 10), (0, 1)) for k in range(count)]
        )
        beckmann.pairwise(stack[:3])
        tracemalloc.start()
        matrix = beckmann.pairwise(stack, tol=0.5)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return [count, (peak - matrix.nbytes) / 1e6]

    table(
        "Images of 64 x 64", ["images", "peak MB beside inputs and matrix"], map(row, (100, 1000))
    )


SEARCH = ["Queries", "pairwise, s", "nearest, s", "Gain", "Share of the same neighbours"]


def _search(queries: np.ndarray, images: np.ndarray | None = None) -> list[float]:
    beckmann.nearest(queries[0] + np.arange(3)[:, None, None])
    start = time.perf_counter()
    matrix = beckmann.pairwise(queries, images)
    every = time.perf_counter() - start
    if images is None:
        np.fill_diagonal(matrix, np.inf)
    same = np.mean(beckmann.nearest(queries, images, 5)[1] == matrix.argsort(axis=1)[:, :5])
    few = statistics.median(once(beckmann.nearest, queries, images, 5) for _ in range(3))
    return [len(queries), every, few, every / few, float(same)]


def digits() -> None:
    images = np.random.default_rng(1).permutation(np.load(data() / "field/mnist_5k.npz")["images"])
    rows = (_search(images[:count], images[100:]) for count in (1, 6, 50))
    table("The 5 nearest of 4,900 digits", SEARCH, rows)


def neighbours() -> None:
    paths = sorted(data().glob("dotmark/*/data64_*.csv"))
    images = np.array([np.loadtxt(path, delimiter=",") for path in paths])
    table("The 5 nearest of each among DOTmark 64", SEARCH, [_search(images)])


def chunks() -> None:
    """Run it alone: the peak is that of the process."""
    import dask.array as da

    x = da.arange(32768, chunks=2048).astype(np.float32)
    a, b = (
        da.outer(*(da.exp(-(((x - own) / 3000) ** 2)) for own in centre))
        for centre in ((12000, 13000), (15000, 17000))
    )
    start, found = time.perf_counter(), beckmann.distance(a, b)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    row = [abs(found / 5000 - 1), time.perf_counter() - start, peak]
    table("Two Gaussians of 32768 x 32768 from Dask", ["Error", "Seconds", "Peak MB"], [row])


def cluster() -> None:
    from distributed import Client

    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None):
        chunks()


if __name__ == "__main__":
    run_sections(
        cores=cores,
        chunks=chunks,
        cluster=cluster,
        memory=memory,
        digits=digits,
        neighbours=neighbours,
    )
