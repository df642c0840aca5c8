"""Seeded identities of the distance, on the default backend."""

import pickle

import numpy as np
import pytest

import beckmann
from beckmann import distance, solve
from libraries import METRICS
from oracles import blob, divergence, emd, graph_lp, pair, points

CASES = pytest.mark.parametrize("seed", range(4))
EACH_METRIC = pytest.mark.parametrize("metric", METRICS)


def random_shape(seed):
    rng = np.random.default_rng(seed)
    return tuple(rng.integers(9, 24, 2)) if seed % 4 else tuple(rng.integers(4, 8, 3))


@CASES
@EACH_METRIC
def test_symmetries(seed, metric):
    a, b = pair(seed, random_shape(seed))
    spacing = np.random.default_rng(seed).uniform(1, 2, a.ndim)
    d = pytest.approx(distance(a, b, metric=metric, spacing=spacing), rel=1e-3)
    assert distance(b, a, metric=metric, spacing=spacing) == d
    assert distance(a[::-1], b[::-1], metric=metric, spacing=spacing) == d
    assert distance(a.T, b.T, metric=metric, spacing=spacing[::-1]) == d
    assert distance(a, b, metric=metric, spacing=7 * spacing) / 7 == d


@CASES
@EACH_METRIC
def test_triangle_inequality(seed, metric):
    a, b = pair(seed, random_shape(seed))
    c, _ = pair(seed + 100, a.shape)
    direct = distance(a, b, metric=metric)
    assert direct <= (distance(a, c, metric=metric) + distance(c, b, metric=metric)) * 1.002
    assert 2 * distance(a, (a + b) / 2, metric=metric) == pytest.approx(direct, rel=1e-3)


@pytest.mark.parametrize("metric", ["cityblock", "chebyshev"])
@pytest.mark.parametrize("shape", [(2, 2), (3, 300), (37, 2), (23, 29), (41, 18)])
@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-5])
def test_tolerance_against_an_lp(metric, shape, tol):
    a, b = pair(sum(shape), shape)
    s = solve(a, b, metric=metric, tol=tol, ndim=2)
    true = graph_lp(a - b, metric)
    assert s.distance == pytest.approx(true, rel=tol)
    assert s.bounds()[0] <= true * (1 + 1e-9) <= s.bounds()[1] * (1 + 2e-9)


@CASES
def test_euclidean_against_pot(seed):
    rng = np.random.default_rng(seed)
    a, b = (blob((24, 20), rng.uniform(4, 16, 2), rng.uniform(2, 5)) for _ in range(2))
    assert distance(a, b) == pytest.approx(emd(a, b), rel=4e-3)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_nearly_equal_images(dtype):
    a = (1 + pair(0, (24, 24))[0]).astype(dtype)
    b = (a * (1 + 1e-5 * blob((24, 24), (5, 9), 6))).astype(dtype)
    rho = a.astype(float) / a.sum(dtype=float) - b.astype(float) / b.sum(dtype=float)
    true = graph_lp(rho - rho.mean(), "cityblock")
    assert distance(a, b, metric="cityblock") == pytest.approx(true, rel=1e-3)


def test_large_float64_results_keep_their_precision():
    a, b = blob((211, 307), (60, 90), 30), blob((211, 307), (150, 190), 45)
    s = solve(a, b)
    assert s.flux.dtype == s.potential.dtype == np.float64
    np.testing.assert_allclose(divergence(s.flux), a / a.sum() - b / b.sum(), atol=1e-15)


@EACH_METRIC
@pytest.mark.parametrize("method", ["prox-pdhg", "pdhg"])
@pytest.mark.parametrize("size", [32, 300])
def test_a_move_that_no_coarse_level_sees(metric, method, size):
    a, b = points((size, size), (10, 10)), points((size, size), (10, 11))
    assert distance(a, b, metric=metric, method=method) == pytest.approx(1, rel=1e-3)


# The default tolerance iterates in float32, whose compiled sums round differently in a batch.
@pytest.mark.parametrize(("tol", "rounding"), [(1e-3, 1e-6), (1e-4, 1e-9)])
def test_large_batches_come_back_in_order(tol, rounding):
    a, b = pair(1, (90, 40, 40))
    b[7] = a[7]
    found = distance(a, b, ndim=2, metric="cityblock", tol=tol, threads=2)
    for k in (0, 7, 44, 89):
        alone = distance(a[k], b[k], metric="cityblock", tol=tol)
        assert found[k] == pytest.approx(alone, rel=rounding)


def test_callback_sees_every_level():
    seen = []
    s = solve(*pair(2, (1, 40, 40)), callback=seen.append)
    assert [p.level for p in seen] == sorted(p.level for p in seen)
    assert {p.shape for p in seen} == {level.shape for level in s.levels}
    last = s.levels[-1]
    assert seen[-1] == beckmann.Progress(3, 3, (1, 40, 40), last.iterations, last.residual)


def test_levels_is_an_upper_limit():
    a, b = pair(3, (20, 20))
    assert [len(solve(a, b, levels=n).levels) for n in (1, 3, 99)] == [1, 3, 5]


def test_one_solution_starts_a_batch_and_another_metric_is_only_a_hint():
    a, b = pair(4, (3, 20, 20))
    first = solve(a[0], b[0])
    np.testing.assert_allclose(
        distance(a, b, ndim=2, init=first), distance(a, b, ndim=2), rtol=2e-3
    )
    other = distance(a[0], b[0], metric="cityblock", init=first)
    assert other == distance(a[0], b[0], metric="cityblock")


def test_solution_pickles():
    s = solve(*pair(5, (20, 20)))
    copy = pickle.loads(pickle.dumps(s))
    np.testing.assert_array_equal(copy.flux, s.flux)
    assert copy.bounds() == s.bounds()
    assert repr(copy) == repr(s)
