"""Costs of high contrast, bright sources, and what happens when an iteration goes wrong."""

import numpy as np
import pytest

import beckmann
from beckmann._base import fitted
from beckmann._engine import attempts
from beckmann._grid.domain import multigrid
from beckmann_backends.numpy import NumpyBackend
from landscapes import high_contrast, network_flow
from oracles import blob, stars

ON_GRID = {"metric": "cityblock", "method": "prox-pdhg"}


def island(contrast):
    """Nearly all mass lies on one cheap sea, and a trace of it must cross dear land to another."""
    cost = np.ones((48, 64))
    cost[4:44, 2:28] = cost[10:40, 40:60] = 1 / contrast
    a, b = (blob(cost.shape, centre, 3) * (cost < 1) for centre in ((12, 10), (34, 18)))
    b[20, 50] += 1e-5 * b.sum()
    return a / a.sum(), b / b.sum(), cost


@pytest.mark.parametrize("seed", range(24))
def test_a_cost_of_high_contrast(seed):
    a, b, cost = high_contrast(2, seed, sides=(32, 64)) if seed else island(1e8)
    tol = (1e-3, 1e-4)[seed % 3 == 0]
    s = beckmann.solve(a, b, domain=beckmann.Grid(cost=cost), tol=tol, max_iter=1000, **ON_GRID)
    assert s.distance == pytest.approx(network_flow(a - b, cost=cost), rel=tol)


def test_float64_follows_where_float32_fails(monkeypatch):
    monkeypatch.setattr(fitted, "SINGLE_CONTRAST", np.inf)
    monkeypatch.setattr(fitted, "SINGLE_SPAN", np.inf)
    original, dtypes = attempts.Attempt.outcomes, []

    def overflowing(self, *args):
        dtypes.append(self.dtype)
        if self.dtype == np.float32:
            raise FloatingPointError
        yield from original(self, *args)

    monkeypatch.setattr(attempts.Attempt, "outcomes", overflowing)
    a, b, cost = island(1e7)
    found = beckmann.distance(a, b, domain=beckmann.Grid(cost=cost), **ON_GRID)
    assert found == pytest.approx(network_flow(a - b, cost=cost), rel=1e-3)
    assert dtypes == [np.float32, np.float64]


def test_a_value_that_its_flux_refutes_is_not_converged(monkeypatch):
    """A multigrid solver that cannot see the island comes to rest without delivering to it."""
    solve = multigrid.solve
    a, b, cost = island(1e6)
    second_sea = (cost < 1) & (np.arange(64) > 30)

    def blind(xp, graphs, operator, rhs, cycles):
        stray = rhs[:, second_sea].sum(axis=1)[:, None, None]
        rhs = rhs - stray * (second_sea / second_sea.sum() - a).astype(rhs.dtype)
        return solve(xp, graphs, operator, rhs, cycles)

    monkeypatch.setattr(multigrid, "solve", blind)
    with pytest.warns(beckmann.ConvergenceWarning, match="flux does not bear out"):
        s = beckmann.solve(a, b, domain=beckmann.Grid(cost=cost), backend="numpy", **ON_GRID)
    assert not s.converged
    assert s.distance < 0.7 * network_flow(a - b, cost=cost)


@pytest.mark.parametrize(
    "call", [beckmann.distance, lambda *x, **k: beckmann.solve(*x, **k).distance]
)
def test_another_method_follows_a_faulty_poisson_solver(monkeypatch, call):
    """The faulty solver ignores all that a row holds on the whole, so no mass changes its row."""
    poisson = NumpyBackend.poisson

    def faulty(self, stencil, like):
        solve = poisson(self, stencil, like)
        return lambda rhs: solve(rhs - rhs.mean(axis=2, keepdims=True))

    monkeypatch.setattr(NumpyBackend, "poisson", faulty)
    a, b = (blob((192, 192), centre, 12) for centre in ((70, 60), (100, 120)))
    options = {"backend": "numpy", "tol": 1e-2, **ON_GRID}
    assert call(a, b, **options) == pytest.approx(90, rel=1e-2)
    monkeypatch.setattr(fitted, "DISCREPANCY", np.inf)
    assert call(a, b, **options) != pytest.approx(90, rel=0.1)


@pytest.fixture(scope="module")
def sky():
    rng = np.random.default_rng(3)
    return stars(rng, 192, 1), stars(rng, 192, 1)


def test_a_bright_source_changes_to_local_steps(sky, monkeypatch):
    seen = []
    s = beckmann.solve(*sky, callback=seen.append)
    counts = [now.iteration for now in seen if now.shape == (192, 192)]
    assert attempts.PATIENCE < s.levels[-1].iterations == counts[-1] < 2 * attempts.PATIENCE
    assert counts == sorted(set(counts))
    a, b = (x / x.sum() for x in sky)
    outflow = sum(np.diff(x, axis=k, prepend=0) for k, x in enumerate(s.flux))
    np.testing.assert_allclose(outflow, a - b, atol=1e-9)
    assert (s.potential * (a - b)).sum() == pytest.approx(s.distance, rel=1e-3)

    monkeypatch.setattr(attempts, "BRIGHT_SHARE", np.inf)
    plain = beckmann.solve(*sky, tol=3e-4)
    assert plain.levels[-1].iterations > 2 * s.levels[-1].iterations
    assert s.distance == pytest.approx(plain.distance, rel=1e-3)


def test_the_attempts_share_max_iter(sky):
    with pytest.warns(beckmann.ConvergenceWarning, match=f"in {attempts.PATIENCE + 6} iterations"):
        beckmann.solve(*sky, max_iter=attempts.PATIENCE + 6)


def test_each_item_of_a_batch_takes_its_own_attempts(sky):
    smooth = [blob((192, 192), centre, 20) for centre in ((70, 60), (100, 120))]
    pairs = [sky, smooth, sky[::-1]]
    together = beckmann.solve(*np.swapaxes(pairs, 0, 1), ndim=2)
    apart = [beckmann.solve(*pair).distance for pair in pairs]
    np.testing.assert_allclose(together.distance, apart, rtol=1e-6)


@pytest.mark.parametrize("shape", [(2, 4413), (2, 2, 1009)])
def test_a_thin_grid_of_awkward_length(shape):
    a, b = np.random.default_rng(1).random((2, *shape))
    found = beckmann.distance(a, b, max_iter=1500, **ON_GRID)
    assert found == pytest.approx(network_flow(a / a.sum() - b / b.sum()), rel=1e-3)
