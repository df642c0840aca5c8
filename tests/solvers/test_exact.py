"""The exact method, and when "auto" takes it."""

import threading
from concurrent.futures import CancelledError

import numpy as np
import pytest

from beckmann import distance, solve
from beckmann._engine import simplex_costs
from beckmann._engine.compute import compute
from beckmann._engine.request import Arrays, Want
from beckmann._problem.options import Options
from beckmann._solvers.direct import dense, network_simplex
from libraries import METRICS
from oracles import (
    blob,
    costs,
    divergence,
    emd,
    graph_lp,
    pair,
    plan_cost,
    points,
    scattered,
    true_distance,
)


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


def test_a_dense_pair_and_equal_inputs():
    a, b = pair(1, (32, 32))
    s = solve(a, b, method="exact")
    assert [s.distance, *s.bounds()] == [pytest.approx(emd(a, b), rel=1e-9)] * 3
    np.testing.assert_allclose(solve(a, a).plan().toarray(), np.diag(a.ravel()))


def test_too_large_is_refused():
    with pytest.raises(ValueError, match=r"5,000,000 pairs.*method='proven'"):
        solve(*pair(2, (100, 100)), method="exact")


@pytest.mark.parametrize(
    ("count", "options", "method"),
    [
        (64, {}, "exact"),
        (65, {}, "prox-pdhg"),
        (64, {"metric": "cityblock"}, "prox-pdhg"),
        (3, {"metric": "cityblock"}, "exact"),
        (3, {"metric": "chebyshev"}, "exact"),
        (3, {"stencil": "forward"}, "prox-pdhg"),
    ],
)
def test_what_auto_takes(count, options, method):
    a = (np.arange(256) < count).reshape(16, 16)
    assert solve(a, a[::-1], **options).method == method


def check_whole(s, a, b, true, rel=1e-9, **ground):
    """The number, its bounds, the potential's value, and the plan's marginals and cost."""
    lower, upper = s.bounds()
    assert s.method == "exact"
    assert [s.distance, (s.potential * (a - b)).sum()] == [pytest.approx(true, rel=rel)] * 2
    assert lower * (1 - 1e-12) <= true <= upper * (1 + 1e-12) <= lower * (1 + 1e-3)
    plan = s.plan()
    np.testing.assert_allclose(plan.sum(1), (a - s.destroyed).ravel(), atol=1e-12)
    np.testing.assert_allclose(plan.sum(0), (b - s.created).ravel(), atol=1e-12)
    assert plan_cost(plan, a.shape, **ground) <= upper


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(
    ("shape", "count"),
    [((64, 64), 100), ((512, 512), 100), ((64, 64, 64), 500), ((8, 8, 8), 512), ((512, 512), 1000)],
)
def test_points_and_small_volumes_are_exact_by_default(shape, count, metric):
    a, b = scattered(0, shape, count)
    s = solve(a, b, metric=metric)
    check_whole(s, a, b, true_distance(a - b, metric), metric=metric)


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_voxel_against_a_gaussian(method, order):
    shape = 32, 32, 32
    cloud = blob(shape, (16, 16, 15), 1.0)
    a, b = (points(shape, (15, 15, 15)), cloud / cloud.sum())[::order]
    true = (np.linalg.norm(np.indices(shape) - 15, axis=0) * cloud).sum() / cloud.sum()
    check_whole(solve(a, b, method=method), a, b, true)


@pytest.mark.parametrize("level", [1e-30, 1e-12, 1e-9])
def test_a_faint_background_does_not_count_as_points(level):
    shape = 48, 48
    noise = level * np.random.default_rng(0).random((2, *shape))
    a, b = (x / x.sum() for x in noise + np.array([points(shape, (9, 9)), points(shape, (11, 10))]))
    check_whole(solve(a, b), a, b, true_distance(a - b), rel=1e-4)


def test_a_background_that_matters_is_kept():
    shape = 48, 48
    a, b = 1e-4 * np.array([blob(shape, (5, 5), 9), blob(shape, (40, 40), 9)])
    a[9, 9] = b[9, 10] = 1
    assert distance(a, b, metric="cityblock") == pytest.approx(emd(a, b, "cityblock"), rel=1e-3)


@pytest.mark.parametrize("price", [None, 9.0, 500.0])
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("count", [1, 4])
def test_a_few_cells_against_many(count, metric, price):
    shape = 90, 80
    a, b = scattered(1, shape, count)[0], pair(2, shape)[0] * (1.2 if price else 1)
    s = solve(a, b, metric=metric, unbalanced=price, method="auto" if count == 1 else "exact")
    check_whole(s, a, b, true_distance(a - b, metric, price=price), metric=metric)


def test_a_lone_move_walks_its_straight_line():
    flux = solve(points((60, 90), (3, 80)), points((60, 90), (50, 7))).flux
    _, y, x = np.nonzero(flux)
    assert np.abs(flux).sum() == pytest.approx(47 + 73)
    assert np.abs((y - 3) * 73 + (x - 80) * 47).max() / np.hypot(47, 73) < 2


@pytest.fixture
def calls(monkeypatch):
    """The numbers of nodes and of arcs that each call of the simplex gets."""
    sizes, simplex = [], network_simplex._network_simplex

    def counted(supply, arcs):
        sizes.append((len(supply), len(arcs.cost)))
        return simplex(supply, arcs)

    monkeypatch.setattr(network_simplex, "_network_simplex", counted)
    return sizes


@pytest.mark.parametrize("price", [None, 40.0])
@pytest.mark.parametrize(
    ("cells", "ground"),
    [
        ([(40, 20 + k) for k in range(5)], {}),
        ([(3, 90), (60, 7), (61, 50), (99, 98)], {"metric": "chebyshev", "spacing": (1, 2)}),
    ],
    ids=["a row", "ties"],
)
def test_few_against_many_never_gives_the_simplex_the_image(calls, cells, ground, price):
    a, b = points((100, 110), *cells) / len(cells), pair(3, (100, 110), power=1)[0]
    s = solve(a, b, unbalanced=price, **ground)
    check_whole(s, a, b, true_distance(a - b, price=price, **ground), **ground)
    assert max(nodes for nodes, _ in calls) < 2000


@pytest.mark.parametrize("price", [None, 30.0])
@pytest.mark.parametrize("metric", METRICS)
def test_many_against_many_goes_in_rounds(calls, metric, price):
    a, b = np.zeros((2, 80, 90))
    a[:27, :27], b[50:78, 40:66] = 1 / 27**2, pair(4, (28, 26))[0]
    s = solve(a, b, metric=metric, unbalanced=price, method="exact")
    check_whole(s, a, b, true_distance(a - b, metric, price=price), metric=metric)
    assert max(arcs for _, arcs in calls) < 27**4 / 4


def test_a_cancelled_solve_ends_after_one_round(calls):
    cancel = threading.Event()
    cancel.set()
    with pytest.raises(CancelledError):
        compute(
            Arrays(*scattered(5, (99, 99), 900)),
            Options(method="exact"),
            Want.FIELDS,
            cancel=cancel,
        )
    assert len(calls) == 2  # A sample, and the round.


def test_auto_gives_up_to_the_grid(monkeypatch):
    a, b = np.zeros((2, 200, 200))
    a[:12, :12], b[2:52, 14:24] = 1, pair(6, (50, 10))[0]
    monkeypatch.setattr(dense, "WHOLE_PAIRS", 0)
    exact = solve(a, b)
    monkeypatch.setattr(simplex_costs, "ROUNDS", 0)
    given_up = solve(a, b)
    assert (exact.method, given_up.method) == ("exact", "prox-pdhg")
    assert given_up.distance == pytest.approx(exact.distance, rel=5e-3)


def test_the_choice_follows_the_metric_and_tol():
    a, b = scattered(7, (128, 128), 480)
    assert solve(a, b).method == "exact"  # The grid would miss.
    assert solve(a, b, metric="cityblock").method == "prox-pdhg"
    assert solve(a, b, metric="cityblock", tol=1e-5).method == "exact"
    assert solve(a, b, tol=0.05).method == "prox-pdhg"


def test_two_squares_end_on_a_coarse_level(calls):
    a, b = np.zeros((2, 1024, 1024))
    a[50:97, 60:107] = b[850:897, 760:807] = 1
    assert distance(a, b) == pytest.approx(np.hypot(800, 700), rel=1e-3)
    assert not calls


def test_far_patches_need_neither_all_pairs_nor_the_finest_grid(calls):
    a, b = np.zeros((2, 1630, 1230))
    a[:30, :30] = b[-30:, -30:] = blob((30, 30), (15, 15), 5)
    seen = []
    assert distance(a, b, callback=seen.append) == pytest.approx(2000, rel=1e-3)
    assert not calls
    assert seen[-1].shape < a.shape
    s = solve(a, b)
    lower, upper = s.bounds()
    assert (s.method, len(calls)) == ("exact", 2)
    assert lower <= 2000 <= upper <= lower * (1 + 1e-3)


@pytest.mark.parametrize(
    ("shape", "spacing"), [((90, 200), 1.0), ((200, 90), (0.5, 3)), ((32, 150, 36), (2, 1, 0.3))]
)
def test_thin_lines_are_solved_on_their_hanan_grid(shape, spacing, monkeypatch):
    monkeypatch.setattr("beckmann._solvers.direct.transport.rounds", None)
    rng, along = np.random.default_rng(0), int(np.argmax(shape))
    lines = np.zeros(np.delete(shape, along))
    lines.flat[rng.choice(lines.size, 4, replace=False)] = 1
    a, b = (x / x.sum() for x in rng.random((2, *shape)) * np.expand_dims(lines, along))
    s = solve(a, b, metric="cityblock", spacing=spacing, ndim=len(shape))
    right = true_distance(a - b, "cityblock", spacing)
    assert s.method == "exact"
    assert [s.distance, *s.bounds()] == pytest.approx([right] * 3, rel=1e-8)
    assert (s.potential * (a - b)).sum() == pytest.approx(right, rel=1e-8)
    assert plan_cost(s.plan(), shape, "cityblock", spacing) == pytest.approx(right, rel=1e-8)
    np.testing.assert_allclose(divergence(s.flux), a - b, atol=1e-12)
