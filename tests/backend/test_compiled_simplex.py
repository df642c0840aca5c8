"""The compiled network simplex: its answers prove themselves by duality, in exact integers."""

import numpy as np
import pytest

import beckmann
from beckmann_backends.numba import _simplex
from oracles import pair


@pytest.mark.parametrize("highest", [1, 3, 2**40], ids=["all equal", "many ties", "no ties"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (2, 3), (30, 30), (17, 120)], ids=str)
def test_a_feasible_plan_meets_a_feasible_potential(shape, highest):
    rng = np.random.default_rng(0)
    for most in 1, 2, 1000:  # Equal masses and empty nodes make pivots that move nothing.
        some = rng.integers(most > 1, most + 1, shape) * (rng.random(shape) < 0.3)
        some = np.eye(*shape, dtype=np.int64) if most == 1 else some
        masses = np.concatenate([some.sum(axis=1), some.sum(axis=0)])
        costs = rng.integers(1, highest + 1, shape)
        row, column, flow, height = _simplex.simplex(masses, costs)
        plan = np.zeros(shape, np.int64)
        plan[row, column] = flow
        assert plan.min() >= 0
        np.testing.assert_array_equal([*plan.sum(axis=1), *plan.sum(axis=0)], masses)
        reduced = costs - height[: shape[0], None] + height[shape[0] :]
        assert reduced.min() >= 0
        assert not reduced[plan > 0].any()


@pytest.mark.parametrize("pivots", [_simplex.PIVOTS_PER_NODE, 0], ids=["solved", "given up"])
def test_a_solve_agrees_with_lemon(pivots, monkeypatch):
    monkeypatch.setattr(_simplex, "PIVOTS_PER_NODE", pivots)
    a, b = pair(0, (9, 11))
    found, wanted = (beckmann.solve(a, b, method="exact", backend=x) for x in ("numba", "numpy"))
    assert found.distance == pytest.approx(wanted.distance, rel=1e-13)
    assert found.bounds() == pytest.approx(wanted.bounds(), rel=1e-12)
