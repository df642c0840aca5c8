"""The paper's formulas, lemmas and tables."""

import numpy as np
import pytest
import scipy.fft
import scipy.io

from beckmann import PaperRule, distance, solve
from beckmann._grid.stencil import Op
from beckmann._grid.transfer import interpolation, resample
from libraries import METRICS
from oracles import blob, divergence, graph_lp, pair

METHODS = ["pdhg", "prox-pdhg"]


def interpolate(x, *ops):
    fine = tuple(2 * n - 1 for n in x.shape)
    return resample(np, x[None], interpolation(fine, x.shape, True, ops))[0]


def test_interpolations_match_the_2d_formulas():
    x = np.random.default_rng(0).normal(size=(5, 3))
    phi = interpolate(x, Op.SAME, Op.SAME)
    m1, m2 = interpolate(x, Op.FORWARD, Op.SAME), interpolate(x, Op.SAME, Op.FORWARD)
    for i, j in np.ndindex(phi.shape):
        rows, columns = sorted({i // 2, (i + 1) // 2}), sorted({j // 2, (j + 1) // 2})
        assert phi[i, j] == pytest.approx(x[np.ix_(rows, columns)].mean())
        assert m1[i, j] == pytest.approx(x[i // 2, columns].mean())
        assert m2[i, j] == pytest.approx(x[rows, j // 2].mean())


@pytest.mark.parametrize("shape", [(5, 9), (3, 5, 3)])
@pytest.mark.parametrize("first", [Op.SAME, Op.FORWARD])
def test_interpolations_are_non_expansive(shape, first):
    ops = (first, *[Op.SAME] * (len(shape) - 1))
    basis = np.eye(np.prod(shape)).reshape(-1, *shape)
    matrix = np.array([interpolate(x, *ops).ravel() for x in basis])
    assert 0.5 < np.linalg.norm(matrix, 2) ** 2 / 2 ** len(shape) <= 1 + 1e-12


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("metric", METRICS)
def test_residuals_are_monotone_under_the_proven_steps(method, metric):
    seen = []
    rule = PaperRule(1e-7, steps="proven")
    options = {"stencil": "forward", "method": method, "metric": metric, "levels": 1}
    solve(*pair(0, (9, 9)), rule=rule, callback=seen.append, **options)
    residuals = np.array([progress.residual for progress in seen])
    assert len(residuals) > 30
    assert residuals.min() > 0
    assert (np.diff(residuals) <= 1e-12 * residuals[:-1]).all()


@pytest.mark.parametrize("method", METHODS)
def test_schedule_and_recovered_potential(method):
    a, b = pair(1, (17, 17))
    rule = PaperRule(1e-9, alpha=2)
    s = solve(a, b, metric="cityblock", stencil="forward", method=method, levels=3, rule=rule)
    assert [level.shape for level in s.levels] == [(5, 5), (9, 9), (17, 17)]
    assert all(
        level.residual <= eps for level, eps in zip(s.levels, (16e-9, 4e-9, 1e-9), strict=True)
    )
    assert s.levels[0].residual > 1e-9
    true = graph_lp(a - b, "cityblock")
    assert s.distance == pytest.approx(true, rel=2e-3)
    assert (s.potential * (a - b)).sum() == pytest.approx(true, rel=2e-3)
    np.testing.assert_allclose(divergence(s.flux), a - b, atol=1e-15)


def test_the_forward_stencil_pairs_the_edges_of_a_node():
    a, b = np.array([[1.0, 0], [0, 0]]), np.array([[0, 0], [0, 1.0]])
    options = {"metric": "chebyshev", "stencil": "forward", "method": "prox-pdhg"}
    assert distance(a, b, **options) == pytest.approx(1.5, rel=1e-3)
    assert distance(a[::-1], b[::-1], **options) == pytest.approx(1.0, rel=1e-3)


def test_algorithm_1_reaches_tol_at_129_with_no_fft(monkeypatch):
    a, b = blob((129, 129), (40, 50), 15), blob((129, 129), (80, 70), 25)
    best = distance(a, b, stencil="forward", tol=1e-4)
    for name in ("dct", "dctn"):
        monkeypatch.delattr(scipy.fft, name)
    assert distance(a, b, stencil="forward", method="pdhg", levels=1) == pytest.approx(
        best, rel=1e-3
    )


@pytest.mark.parametrize(
    ("method", "eps", "counts", "cost"),
    [
        ("prox-pdhg", 1e-5, [100], 0.22180 * 513 / 512),  # Their program takes h as 1 / 513 here.
        ("prox-pdhg", 1e-5, [100, 8, 4, 2], 0.22173 * 513 / 512),
        ("pdhg", 1e-6, [1002, 242, 105, 31], 0.22154),
    ],
)
def test_the_cat_table(data, method, eps, counts, cost):
    cat = scipy.io.loadmat(data / "paper" / "cat512.mat")
    a, b = (np.pad(cat[name], (0, 1)) for name in ("mu1", "mu2"))
    options = {"metric": "cityblock", "stencil": "forward", "spacing": 1 / 512}
    s = solve(a, b, method=method, levels=len(counts), rule=PaperRule(eps, alpha=0), **options)
    assert [level.iterations for level in s.levels] == pytest.approx(counts, abs=2)
    assert s.distance == pytest.approx(cost, rel=3e-4)


@pytest.mark.parametrize("bad", [{"eps": 0}, {"alpha": np.nan}, {"steps": "big"}])
def test_bad_rules(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        PaperRule(**bad)
