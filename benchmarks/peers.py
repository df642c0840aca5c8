"""Time beckmann beside POT and LEMON (pylmcf), on one thread.

python benchmarks/peers.py [real] [sizes]

`real` gives POT what it can take of real images: their sums over at most 64 x 64 blocks. `sizes`
draws docs/img/peers.png from ClassicImages 1001-1002. There each peer goes up to the last size that
it promises to finish in 20 s, and their graphs and cost matrices are built outside the timing.
"""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import scipy.ndimage
from scipy.spatial.distance import cdist

import beckmann
from common import METRICS, classic, exact_rows, once, run_sections, seconds, table
from work import real_images

Solver = Callable[[], float]
SIZES = (32, 64, 128, 256, 512)
PATIENCE = 20
BLOCKS = 64 * 64
"""About the most cells on which POT answers within seconds."""


def ours(a: np.ndarray, b: np.ndarray, metric: str) -> Solver:
    return lambda: float(beckmann.distance(a, b, metric=metric, threads=1))


def pot(a: np.ndarray, b: np.ndarray, metric: str) -> Solver:
    """The network simplex on all pairs of pixels."""
    import ot

    centres = np.indices(a.shape).reshape(2, -1).T
    costs = cdist(centres, centres, metric)
    return lambda: ot.emd2(a.ravel() / a.sum(), b.ravel() / b.sum(), costs, numItermax=10**9)


def lemon(a: np.ndarray, b: np.ndarray, metric: str) -> Solver:
    """The network simplex on the graph of 4 or 8 neighbours, with masses rounded to 1e-12."""
    import pylmcf

    index = np.arange(a.size).reshape(a.shape)
    padded = np.pad(index, 1, constant_values=-1)
    moves = [
        m
        for m in itertools.product((0, 1, 2), repeat=2)
        if m.count(1) == 1 or (metric == "chebyshev" and 1 not in m)
    ]
    heads = np.stack([padded[i : i + len(a), j : j + len(a)].ravel() for i, j in moves], axis=1)
    tails = np.broadcast_to(index.reshape(-1, 1), heads.shape)[heads >= 0]
    heads = heads[heads >= 0]
    supply = np.round(1e12 * (a / a.sum() - b / b.sum())).astype(np.int64).ravel()
    supply[0] -= supply.sum()

    def solve() -> float:
        graph = pylmcf.Graph(a.size, tails, heads)
        graph.set_edge_costs(np.ones_like(heads))
        graph.set_edge_capacities(np.full_like(heads, 2 * 10**12))
        graph.set_node_supply(supply)
        graph.solve()
        return graph.total_cost() / 1e12

    return solve


def measure(make: Callable[..., Solver], metric: str) -> list[tuple[int, float, float | None]]:
    """Size, seconds and relative error, while the next size promises to stay within `PATIENCE`."""
    exact = {
        int(row["size"]): float(row["w1"])
        for row in exact_rows()
        if (row["class"], row["a"], row["metric"]) == ("ClassicImages", "1001", metric)
    }
    found = []
    for size in SIZES:
        solver = make(*classic(size)[:2], metric)
        values: list[float] = []
        took = once(lambda solver=solver, values=values: values.append(solver()))
        took = seconds(solver) if took < 1 or make is ours else took
        found.append((size, took, abs(values[0] / exact[size] - 1) if size in exact else None))
        if (
            took > 1 and took * took / found[-2][1] > PATIENCE
        ):  # At the growth of the last doubling.
            break
    return found


def sizes() -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.2), layout="constrained")
    rows = []
    for axes, metric in zip(figure.subplots(1, 3, sharey=True), METRICS, strict=True):
        solvers = {"beckmann": ours, "POT emd2": pot, "LEMON": lemon}
        for name, make in list(solvers.items())[: 2 if metric == "euclidean" else 3]:
            sides, times, errors = zip(*measure(make, metric), strict=True)
            cells = [1e3 * t for t in times] + [""] * (len(SIZES) - len(times))
            rows.append([metric, name, *cells, max(e for e in errors if e is not None)])
            axes.loglog(sides, np.multiply(1e3, times), "o-", label=name)
        axes.set_xticks(SIZES, labels=SIZES)
        axes.set(title=metric, xlabel="pixels a side")
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    figure.axes[0].yaxis.set_major_formatter("{x:,.0f}")
    figure.axes[0].set_ylabel("milliseconds, one thread")
    figure.axes[0].legend()
    figure.savefig(Path(__file__).parents[1] / "docs" / "img" / "peers.png", dpi=110)
    table("In ms", ["metric", "solver", *map(str, SIZES), "largest error"], rows)


def pot_on_blocks(
    a: np.ndarray, b: np.ndarray, metric: str = "euclidean", spacing: object = 1.0
) -> float:
    """Shrink both images, then solve between the blocks that give mass and those that take it."""
    import ot

    rho = a / a.sum() - b / b.sum()
    side = next(k for k in itertools.count(1) if np.ceil(np.divide(a.shape, k)).prod() <= BLOCKS)
    for axis, length in enumerate(a.shape):
        rho = np.add.reduceat(rho, np.arange(0, length, side), axis=axis)
    give, take = (np.argwhere(x) * np.multiply(side, spacing) for x in (rho > 0, rho < 0))
    return ot.emd2(rho[rho > 0], -rho[rho < 0], cdist(give, take, metric), numItermax=10**9)


def real() -> None:
    def rows() -> Iterator[list[object]]:
        for name, a, b, options in [("Photographs", *classic(512)[:2], {}), *real_images()]:
            options.pop("unbalanced", None)
            # An empty margin changes no true distance, and puts the scans over the size limit.
            (box,) = scipy.ndimage.find_objects((a + b > 0).astype(int))
            bounds = beckmann.solve(a[box], b[box], method="proven", **options).bounds()
            row = [name.partition(",")[0], " x ".join(map(str, a.shape))]
            for solver in partial(beckmann.distance, threads=1), pot_on_blocks:
                work = partial(solver, a, b, **options)
                error = np.abs(work() / np.array(bounds) - 1).max()
                row += [1e3 * seconds(work), f"{error:.2%}"]
            yield row

    header = ["", "cells", "beckmann, ms", "error at most", "POT, shrunk, ms", "error at most"]
    table("Against the proven bounds on the true distance, at unit mass", header, rows())


if __name__ == "__main__":
    run_sections(real=real, sizes=sizes)
