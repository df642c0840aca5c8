"""Creating and destroying mass at a price."""

import numpy as np
import pytest

import beckmann
from beckmann import distance, solve
from landscapes import outflow
from libraries import METRICS
from oracles import blob, graph_lp, pair, points

SHAPE = (24, 30)
METHODS = ["auto", "prox-pdhg", "pdhg", "exact"]


@pytest.mark.parametrize("price", [1 / 3, 0.6, 2, 9, 30, 300])
@pytest.mark.parametrize("metric", ["cityblock", "chebyshev"])
@pytest.mark.parametrize("ratio", [1.0, 0.99, 1.6])
def test_against_an_lp(price, metric, ratio):
    a, b = (
        x + blob(SHAPE, c, 4) / 100 for x, c in zip(pair(0, SHAPE), ((5, 5), (15, 22)), strict=True)
    )
    b *= ratio * a.sum() / b.sum()
    s = solve(a, b, metric=metric, unbalanced=price)
    true = graph_lp(a - b, metric, price=price)
    lower, upper = s.bounds()
    assert s.distance == pytest.approx(true, rel=1e-3)
    assert 0.99 * true < lower <= true * (1 + 1e-8)
    assert true * (1 - 1e-8) <= upper < 1.02 * true
    assert (s.potential * (a - b)).sum() == pytest.approx(s.distance, rel=1e-3)
    assert np.abs(s.potential).max() <= price * (1 + 1e-9)
    if metric == "cityblock":
        paid = np.abs(s.flux).sum() + price * (s.created + s.destroyed).sum()
        assert paid == pytest.approx(true, rel=1e-2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(1,), (40,), (9, 11), (4, 5, 6)])
def test_a_unit_mass_against_nothing_costs_the_price(method, shape):
    one = points(shape, tuple(n // 2 for n in shape))
    for price in (1e-9, 0.4, 3.0, 1e9):
        s = solve(0 * one, one, unbalanced=price, method=method)
        assert s.distance == pytest.approx(price, rel=1e-3)
        assert s.created.sum() - s.destroyed.sum() == pytest.approx(1)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("price", [1.0, 2.9, 3.2, 40.0])
def test_two_unit_masses_move_or_are_paid_for(metric, method, price):
    a, b = points((7, 16), (3, 2)), points((7, 16), (3, 14))
    found = distance(a, b, spacing=0.5, unbalanced=price, metric=metric, method=method)
    assert found == pytest.approx(min(6, 2 * price), rel=1e-3)


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_signed_traces_at_any_scale(scale):
    t = np.linspace(0, 30, 400)
    a, b = np.sin(t) * np.exp(-t / 9), np.sin(t - 0.7) * np.exp(-t / 12)
    found = distance(a * scale, b * scale, unbalanced=25) / scale
    assert found == pytest.approx(graph_lp(a - b, "cityblock", price=25), rel=1e-3)


def test_normalize_certify_and_pairwise():
    a, b = pair(1, SHAPE)
    s = solve(3 * a, b, unbalanced=2, normalize=True, certify=True)
    assert s.distance == pytest.approx(distance(a, b, unbalanced=2), rel=2e-3)
    assert s.bounds()[1] <= s.bounds()[0] * (1 + 1e-3)
    matrix = beckmann.pairwise([a, -b, 0 * a], unbalanced=2)
    np.testing.assert_allclose(matrix, [[0, 4, 2], [4, 0, 2], [2, 2, 0]], rtol=1e-3)
    with pytest.raises(ValueError, match="b has negative"):
        solve(a, -b, unbalanced=2, normalize=True)
    with pytest.raises(ValueError, match="b contains NaN"):
        solve(a, -b * np.nan, unbalanced=2)


def test_a_balanced_solution_creates_nothing():
    s = solve(*pair(2, SHAPE))
    assert not s.created.any()
    assert not s.destroyed.any()


@pytest.mark.parametrize("price", [2, 20, 1e4])
@pytest.mark.parametrize("where", ["box", "periodic", "walls", "two regions", "proven with walls"])
def test_only_mass_that_is_there_is_paid_for(where, price):
    walls = np.zeros((40, 40), bool)
    walls[: {"walls": 30, "proven with walls": 30, "two regions": 40}.get(where, 0), 19] = True
    a, b = blob((40, 40), (12, 9), 4) * ~walls, 1.4 * blob((40, 40), (27, 30), 5) * ~walls
    s = solve(
        a,
        b,
        metric="cityblock",
        unbalanced=price,
        domain=beckmann.Grid(periodic=where == "periodic", walls=walls),
        method="proven" if "proven" in where else "prox-pdhg",
    )
    plan, paid = s.plan(), price * (s.created + s.destroyed).sum()
    assert (s.created <= b).all()
    assert (s.destroyed <= a).all()
    np.testing.assert_allclose(plan.sum(1), (a - s.destroyed).ravel(), atol=1e-12)
    np.testing.assert_allclose(plan.sum(0), (b - s.created).ravel(), atol=1e-12)
    np.testing.assert_allclose(outflow(s.flux), a - b + s.created - s.destroyed, atol=1e-12)
    assert np.abs(s.flux).sum() + paid == pytest.approx(s.distance, rel=5e-3)
