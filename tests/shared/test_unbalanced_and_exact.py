"""Unequal mass and the exact method, on every backend."""

import numpy as np
import pytest

from oracles import divergence, emd, graph_lp, pair, points

SHAPE = (19, 22)


@pytest.mark.parametrize(
    ("method", "dtype"), [("prox-pdhg", "float32"), ("pdhg", "float64"), ("exact", "float64")]
)
def test_unbalanced_batch(lib, method, dtype):
    shape = (9, 8) if method != "prox-pdhg" else SHAPE
    a, b = 100 * np.array(pair(0, (3, *shape)))
    a[1] -= a[1].mean()
    a[2] = b[2] = 0
    s = lib.solve(a, b, dtype, ndim=2, unbalanced=2.5, metric="cityblock", method=method, levels=2)
    true = np.array([graph_lp(a[k] - b[k], "cityblock", price=2.5) for k in (0, 1)] + [0])
    lower, upper = lib.bounds(s)
    np.testing.assert_allclose(lib.numpy(s.distance), true, rtol=1e-3)
    assert (lower <= true * (1 + 1e-7)).all()
    assert (true <= upper * (1 + 1e-7)).all()
    np.testing.assert_allclose((lib.numpy(s.potential) * (a - b)).sum((1, 2)), true, rtol=2e-3)
    flux, created, destroyed = (lib.numpy(x)[1] for x in (s.flux, s.created, s.destroyed))
    np.testing.assert_allclose(divergence(flux), (a - b)[1] + created - destroyed, atol=1e-6)
    assert min(created.min(), destroyed.min()) == 0


def test_points_are_exact_whatever_shares_their_batch(lib):
    sparse = points(SHAPE, (1, 1), (9, 2)), points(SHAPE, (4, 5), (9, 20))
    a, b = np.stack([sparse, pair(1, SHAPE)], axis=1)
    s = lib.solve(a, b, ndim=2)
    assert (s.method, s.methods.tolist()) == ("mixed", ["exact", "prox-pdhg"])
    assert lib.numpy(s.distance)[0] == pytest.approx(emd(*sparse), rel=1e-9)
    np.testing.assert_allclose(divergence(lib.numpy(s.flux)[0]), (a - b)[0] / 2, atol=1e-12)
    assert (lib.numpy(s.potential)[0] * (a - b)[0]).sum() / 2 == pytest.approx(emd(*sparse))
    assert s.plan(0)[23, 4 * 22 + 5] == pytest.approx(0.5)
    np.testing.assert_allclose(s.plan(1).sum(0), b[1].ravel(), atol=1e-12)
    np.testing.assert_allclose(lib.numpy(s.interpolate(1.0))[1], b[1], atol=1e-12)


def test_proven(lib):
    a, b = pair(0, SHAPE)
    s = lib.solve(a, b, method="proven")
    lower, upper = lib.bounds(s)
    assert lower <= emd(a, b) * (1 + 1e-11) <= upper * (1 + 2e-11) <= lower * (1 + 1e-3)
    assert (lib.numpy(s.potential) * (a - b)).sum() == pytest.approx(lower, rel=1e-9)


def test_a_partial_match(lib):
    a, b = pair(0, (9, 8))
    a, price = a * (2 * b.sum() / a.sum()), 20
    s = lib.solve(a, b, "float64", partial=True, metric="cityblock", method="prox-pdhg")
    true = graph_lp(a - b, "cityblock", price=price) / b.sum() - price
    lower, upper = lib.bounds(s)
    assert lower <= true * (1 + 1e-7) <= upper * (1 + 2e-7)
    assert lib.numpy(s.distance) == pytest.approx(true, rel=1e-3)
