"""Time beckmann beside LEMON (pylmcf) and POT on ClassicImages 1001-1002, and plot it.

python benchmarks/peers.py [docs/img/peers.png]

Each peer goes up to the last size that it promises to finish in 20 s. Their graphs and cost
matrices are built outside the timing.
"""

import itertools
import sys
from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

import beckmann
from common import METRICS, classic, exact_rows, once, seconds, table

Solver = Callable[[], float]
SIZES = (32, 64, 128, 256, 512)
PATIENCE = 20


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


def main(output: str = "peers.png") -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.2), layout="constrained")
    rows = []
    for axes, metric in zip(figure.subplots(1, 3, sharey=True), METRICS, strict=True):
        solvers = {"beckmann": ours, "POT emd2": pot, "LEMON": lemon}
        for name, make in list(solvers.items())[: 2 if metric == "euclidean" else 3]:
            found = measure(make, metric)
            cells = [f"{t:.2g} s" + ("" if e is None else f", {e:.0e}") for _, t, e in found]
            rows.append([metric, name, *cells, *[""] * (len(SIZES) - len(cells))])
            axes.loglog([size for size, _, _ in found], [t for _, t, _ in found], "o-", label=name)
        axes.set_xticks(SIZES, labels=SIZES)
        axes.set(title=metric, xlabel="pixels a side")
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("seconds, one thread")
    figure.axes[0].legend()
    figure.savefig(output, dpi=110)
    table("Time and relative error against true W1", ["metric", "solver", *map(str, SIZES)], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
