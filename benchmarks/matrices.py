"""The speed and memory of `pairwise`.

python benchmarks/matrices.py [cores] [memory]
"""

import itertools
import statistics
import tracemalloc

import numpy as np

import beckmann
from common import METRICS, classic, once, run_sections, table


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


if __name__ == "__main__":
    run_sections(cores=cores, memory=memory)
