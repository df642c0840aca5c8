"""Inputs on which a solver is apt to be wrong or slow: high contrast, bright sources, thin grids.

python benchmarks/cliffs.py [contrast] [sources] [shapes]
"""

import sys
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

import beckmann
from beckmann._engine import attempts
from common import once, run_sections, table

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import landscapes
from oracles import stars

Row = list[object]
SERIES = 1
"""The constants were set on series 0."""
LENGTHS = 127, 131, 251, 509, 1009, 2003, 4096, 4413, 20011
"""Primes, a power of two, and a multiple of a prime."""


def contrast() -> None:
    """Hold 1,000 cityblock problems to LEMON's min-cost flow."""

    def outcome(seed: int) -> tuple[float, float, int]:
        a, b, cost = landscapes.high_contrast(SERIES, seed)
        domain = beckmann.Grid(cost=cost)
        s = beckmann.solve(a, b, metric="cityblock", method="prox-pdhg", domain=domain)
        if not s.levels:  # The two inputs are equal.
            return np.log10(cost.max() / cost.min()), float(s.distance), 0
        error = 1e3 * abs(s.distance / landscapes.network_flow(a - b, cost=cost) - 1)
        return np.log10(cost.max() / cost.min()), error, s.levels[-1].iterations

    decades, errors, counts = np.transpose([outcome(seed) for seed in range(1000)])

    def rows() -> Iterator[Row]:
        for low in 2, 4, 6:
            inside = (np.maximum(decades, 2) // 2 * 2) == low
            found = errors[inside].max(), int(np.median(counts[inside])), int(counts[inside].max())
            yield [f"1e{low} to 1e{low + 2}", inside.sum(), *found]

    header = ["Contrast", "Problems", "Largest error", "Median iterations", "Most"]
    table("The error as a share of tol=1e-3", header, rows())


def sources() -> None:
    """Time bright sources with and without the change to a step size for each point."""
    rng = np.random.default_rng(SERIES)
    voxel = rng.random((48, 48, 48))
    voxel[10, 12, 14] += voxel.sum()
    cases = {
        f"{count} on a sky of {n}²": ([stars(rng, n, count) for _ in "ab"], {})
        for n, count in ((256, 1), (512, 1), (512, 10), (512, 100), (512, 1000), (1024, 1))
    }
    cases["A hot voxel, 48³"] = (
        (voxel, np.roll(voxel, (7, 4, 2), (0, 1, 2))),
        {"metric": "chebyshev"},
    )

    def rows() -> Iterator[Row]:
        for name, (pair, options) in cases.items():
            solve = partial(beckmann.solve, *pair, threads=1, max_iter=20_000, **options)
            iterations, seconds = solve().levels[-1].iterations, once(solve)
            with mock.patch.object(attempts, "BRIGHT_SHARE", np.inf):
                yield [name, iterations, seconds, seconds / once(solve)]

    table("Bright sources", ["", "Iterations", "Seconds", "Over one step for all"], rows())


def shapes() -> None:
    """Time 40 iterations a level on noise, compiled over NumPy. The table has the worst of each."""

    def ratio(shape: tuple[int, ...], **options: object) -> float:
        pair = np.random.default_rng(SERIES).random((2, *shape))
        solve = partial(beckmann.solve, *pair, method="prox-pdhg", tol=2e-4, max_iter=40, **options)
        compiled, plain = (
            min(once(solve, backend=name, threads=1) for _ in range(3))
            for name in ("numba", "numpy")
        )
        return compiled / plain

    def rows() -> Iterator[Row]:
        for n in LENGTHS:
            yield [
                n,
                max(ratio((rows, n)) for rows in (2, 3, 8, 32)),
                max(ratio((n, columns)) for columns in (2, 7)),
                max(ratio((rows, n), domain=beckmann.Grid(periodic=True)) for rows in (3, 16)),
                max(ratio(shape) for shape in ((2, 2, n), (2, n, 2), (n, 3, 2))),
            ]

    with warnings.catch_warnings(action="ignore"):
        table("Numba over NumPy", ["Length", "Wide", "Tall", "Periodic", "Volumes"], rows())


if __name__ == "__main__":
    run_sections(contrast=contrast, sources=sources, shapes=shapes)
