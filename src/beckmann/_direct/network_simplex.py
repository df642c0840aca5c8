"""Optimal plans from a library: LEMON's network simplex if it is installed, else SciPy's HiGHS."""

from functools import cache
from typing import Any

import numpy as np

from beckmann._base.arrays import Host
from beckmann._base.errors import require

MAX_PAIRS, MAX_CELLS = 5_000_000, 20_000
"""The most pairs of a giving and a taking cell, and the most cells, that the method accepts."""
HIGHS_PAIRS = 2**15
"""Beyond this many pairs HiGHS takes seconds."""


@cache
def _lemon() -> Any:
    try:
        import pylmcf
    except ImportError:
        return None
    return pylmcf


def check_size(gives: float, takes: float, item: str) -> None:
    """Refuse a problem that is too large, or too large for what is installed."""
    if gives * takes > MAX_PAIRS or gives + takes > MAX_CELLS:
        raise ValueError(
            f"method='exact' accepts up to {MAX_CELLS:,} cells where a and b differ, and "
            f"{MAX_PAIRS:,} pairs of one that gives and one that takes, but here {gives:,.0f} give "
            f"and {takes:,.0f} take{item}; use method='auto'"
        )
    if gives * takes > HIGHS_PAIRS:
        require("pylmcf", "exact", f"method='exact' on more than {HIGHS_PAIRS:,} pairs of cells")


def optimal_plan(supply: Host, demand: Host, costs: Host) -> Host:
    """The cheapest plan, dense. Supply and demand each sum to one."""
    if min(costs.shape) == 1:
        return np.outer(supply, demand)
    solve = _highs if _lemon() is None else _network_simplex
    return solve(supply, demand, costs / costs.max())


def _network_simplex(supply: Host, demand: Host, costs: Host) -> Host:
    """In integers: masses keep 60 bits, and costs what a path through every node has room for."""
    m, n = costs.shape
    masses = np.round(np.concatenate([supply, -demand]) * 2.0**60).astype(np.int64)
    masses[np.abs(masses).argmax()] -= masses.sum()
    graph = _lemon().Graph(m + n, np.repeat(np.arange(m), n), np.tile(np.arange(m, m + n), m))
    graph.set_edge_costs(np.round(costs.ravel() * (2.0**58 / (m + n))).astype(np.int64))
    graph.set_edge_capacities(np.full(m * n, 2**61))
    graph.set_node_supply(masses)
    graph.solve()
    return graph.result().reshape(m, n) / 2.0**60


def _highs(supply: Host, demand: Host, costs: Host) -> Host:
    import scipy.sparse
    from scipy.optimize import linprog

    m, n = costs.shape
    # Its tolerances are absolute, so both masses and costs are made large.
    scale = 2.0**14
    rows = np.concatenate([np.repeat(np.arange(m), n), np.tile(np.arange(m, m + n), m)])
    matrix = scipy.sparse.csr_array((np.ones(2 * m * n), (rows, np.tile(np.arange(m * n), 2))))
    masses = np.concatenate([supply, demand]) * scale
    kept = np.delete(np.arange(m + n), masses.argmax())  # One equation follows from the others.
    options = {
        "primal_feasibility_tolerance": 1e-10,
        "dual_feasibility_tolerance": 1e-10,
        "presolve": False,
    }
    result = linprog(
        costs.ravel() * scale,
        A_eq=matrix[kept],
        b_eq=masses[kept],
        method="highs-ds",
        options=options,
    )
    if not result.success:
        raise ArithmeticError(f"HiGHS failed ({result.message}); use method='prox-pdhg'")
    return np.maximum(result.x.reshape(m, n), 0.0) / scale
