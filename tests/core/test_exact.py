"""The exact method, on both of its solvers, and when "auto" takes it."""

import numpy as np
import pytest

from beckmann import distance, solve
from beckmann._direct import network_simplex as _network
from libraries import METRICS
from oracles import costs, divergence, emd, graph_lp, pair, points


@pytest.fixture(params=["LEMON", "HiGHS"])
def each_solver(request, monkeypatch):
    assert _network._lemon() is not None
    if request.param == "HiGHS":
        monkeypatch.setattr(_network, "_lemon", lambda: None)


def sparse(seed, shape, count):
    rng = np.random.default_rng(seed)
    a, b = np.zeros((2, *shape))
    for x in (a, b):
        x.flat[rng.choice(x.size, count, replace=False)] = rng.random(count) ** (
            1 + 12 * (seed % 2)
        )
    return a / a.sum(), b / b.sum()


@pytest.mark.parametrize(
    ("shape", "cell", "metric", "answer"),
    [
        ((4, 5), (3, 4), "euclidean", 5),
        ((700, 1001), (3, 4), "euclidean", 5),
        ((2, 3), (1, 2), "euclidean", 5**0.5),
        ((2, 2, 2), (1, 1, 1), "euclidean", 3**0.5),
        ((2, 2, 2), (1, 1, 1), "chebyshev", 1),
    ],
)
def test_known_answers_by_default(shape, cell, metric, answer):
    s = solve(points(shape, (0,) * len(shape)), points(shape, cell), metric=metric)
    assert s.method == "exact"
    assert s.distance == pytest.approx(answer, rel=1e-9)


def test_one_pixel_moved_on_a_background():
    background = pair(0, (40, 40))[0]
    a, b = (background + points((40, 40), cell) for cell in ((7, 7), (10, 11)))
    assert distance(a, b) == pytest.approx(2.5, rel=1e-9)


@pytest.mark.usefixtures("each_solver")
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(
    ("seed", "shape", "spacing"),
    [
        (0, (15, 18), 1.0),
        (1, (15, 18), (3.0, 0.7)),
        (2, (6, 7, 5), 1.0),
        (3, (6, 7, 5), (1, 2, 0.5)),
        (4, (90,), 2.0),
    ],
)
def test_the_whole_solution_against_pot(metric, seed, shape, spacing):
    a, b = sparse(seed, shape, 60)
    s = solve(7 * a, b, metric=metric, spacing=spacing, method="exact")
    true, ground = (
        pytest.approx(emd(a, b, metric, spacing), rel=1e-9),
        costs(shape, metric, spacing),
    )
    assert [s.distance, *s.bounds(), (s.potential * (a - b)).sum()] == [true] * 4
    assert (np.subtract.outer(*[s.potential.ravel()] * 2) <= ground + 1e-11).all()
    np.testing.assert_allclose(divergence(s.flux), a - b, atol=1e-12)
    plan = s.plan().toarray()
    np.testing.assert_allclose([plan.sum(1), plan.sum(0)], [a.ravel(), b.ravel()], atol=1e-12)
    assert (plan * ground).sum() == true


@pytest.mark.usefixtures("each_solver")
@pytest.mark.parametrize("ratio", [0.5, 1.0, 1.7])
@pytest.mark.parametrize("price", [0.7, 2.0, 100.0])
def test_unbalanced_against_an_lp(ratio, price):
    a, b = sparse(4, (15, 18), 30)
    b = ratio * b
    s = solve(a, b, metric="chebyshev", unbalanced=price, method="exact")
    true = pytest.approx(graph_lp(a - b, "chebyshev", price=price), rel=1e-9)
    assert [s.distance, *s.bounds(), (s.potential * (a - b)).sum()] == [true] * 4
    assert np.abs(s.potential).max() <= price * (1 + 1e-12)
    plan = s.plan()
    np.testing.assert_allclose(plan.sum(1), (a - s.destroyed).ravel(), atol=1e-12)
    np.testing.assert_allclose(plan.sum(0), (b - s.created).ravel(), atol=1e-12)


def test_both_solvers_give_one_potential(monkeypatch):
    a, b = (1.0 * (x > 0) for x in sparse(0, (12, 12), 20))
    first = solve(a, b, metric="cityblock", method="exact").potential
    monkeypatch.setattr(_network, "_lemon", lambda: None)
    np.testing.assert_allclose(
        solve(a, b, metric="cityblock", method="exact").potential, first, atol=1e-9
    )


def test_a_dense_pair_and_equal_inputs():
    a, b = pair(1, (32, 32))
    s = solve(a, b, method="exact")
    assert [s.distance, *s.bounds()] == [pytest.approx(emd(a, b), rel=1e-9)] * 3
    np.testing.assert_allclose(solve(a, a).plan().toarray(), np.diag(a.ravel()))


def test_too_large_is_refused():
    with pytest.raises(ValueError, match=r"5,000,000 pairs.*method='auto'"):
        solve(*pair(2, (100, 100)), method="exact")


@pytest.mark.parametrize(
    ("count", "options", "method"),
    [
        (64, {}, "exact"),
        (65, {}, "prox-pdhg"),
        (3, {"metric": "cityblock"}, "prox-pdhg"),
        (3, {"metric": "chebyshev"}, "prox-pdhg"),
        (3, {"metric": "chebyshev", "spacing": (1, 2)}, "exact"),
        (3, {"stencil": "forward"}, "prox-pdhg"),
    ],
)
def test_what_auto_takes(count, options, method):
    a = (np.arange(256) < count).reshape(16, 16)
    assert solve(a, a[::-1], **options).method == method
