"""Partial matches, against POT with a free sink."""

import json

import numpy as np
import ot
import pytest
from scipy.spatial.distance import cdist

import beckmann
from beckmann import Grid, Points, distance, solve
from beckmann._cli import main
from oracles import costs, divergence, pair, plan_cost

SHAPE = 14, 17
A, B = pair(0, SHAPE)
A, B = 3 * A / A.sum(), 2 * B / B.sum()


def free_sink(a, b, matrix):
    """The total cost of matching all of the smaller mass."""
    a, b, surplus = a.ravel(), b.ravel(), a.sum() - b.sum()
    a, b = np.append(a, max(-surplus, 0)), np.append(b, max(surplus, 0))
    return ot.emd2(a, b * (a.sum() / b.sum()), np.pad(matrix, (0, 1)))


@pytest.mark.parametrize("sides", [(A, B), (B, A)])
@pytest.mark.parametrize(
    ("metric", "options"),
    [
        ("cityblock", {"method": "prox-pdhg"}),
        ("cityblock", {"method": "prox-pdhg", "certify": True}),
        ("euclidean", {"method": "exact"}),
        ("euclidean", {"method": "proven"}),
    ],
)
def test_every_field(sides, metric, options, monkeypatch):
    if options["method"] == "proven":
        monkeypatch.setattr("beckmann._engine.compute.worthwhile_tasks", lambda *_: [])
    (a, b), spacing = sides, (2, 0.5)
    s = solve(a, b, partial=True, metric=metric, spacing=spacing, **options)
    right, (lower, upper) = free_sink(a, b, costs(SHAPE, metric, spacing)) / 2, s.bounds()
    assert s.distance == pytest.approx(right, rel=1e-3)
    assert lower <= right * (1 + 1e-12)
    assert (
        right
        <= upper * (1 + 1e-12)
        < lower * (1.05 if options == {"method": "prox-pdhg"} else 1.001)
    )
    assert (s.potential * (a - b)).sum() / 2 == pytest.approx(right, rel=2e-3)
    assert s.plan().sum() == pytest.approx(1, rel=1e-3)
    assert plan_cost(s.plan(), SHAPE, metric, spacing) == pytest.approx(right, rel=5e-3)
    np.testing.assert_allclose(divergence(s.flux), (a - b) / 2 + s.created - s.destroyed, atol=1e-9)
    assert (s.destroyed - s.created).sum() == pytest.approx((a - b).sum() / 2)


@pytest.mark.parametrize("ratio", [1, 1 + 1e-3, 30])
def test_tol_is_relative_to_the_match_alone(ratio):
    a = B[::-1] * ratio * (1 - np.eye(*SHAPE))
    options = {"metric": "cityblock", "method": "prox-pdhg", "normalize": False}
    right = free_sink(a, B, costs(SHAPE, "cityblock"))
    assert distance(a, B, partial=True, **options) == pytest.approx(right, rel=1e-3)


def test_one_input_under_the_other():
    s = solve([A + B, A], A, ndim=2, partial=True, method="prox-pdhg")
    assert not np.any([s.distance, s.bounds()[0]])
    np.testing.assert_allclose(s.potential, 0, atol=1e-12)
    np.testing.assert_allclose(s.destroyed[0], B / 3, atol=1e-15)


def test_lines_points_and_matrices():
    u, v, x = A[0], 0.1 * B[0], np.arange(17.0)[:, None]
    right = free_sink(u, v, cdist(x, x)) / min(u.sum(), v.sum())
    assert distance(u, v, partial=True) == pytest.approx(right)
    assert distance(Points(x, u), Points(x, v), partial=True) == pytest.approx(right)
    assert beckmann.pairwise([u, v], partial=True)[1, 0] == pytest.approx(right)


def test_walls():
    walls = np.zeros((5, 9), bool)
    walls[:, 4] = True
    a, b = np.zeros((2, 5, 9))
    a[0, 0], b[2, 3], a[0, 8], b[0, 6] = 3, 1, 2, 2
    options = {"domain": Grid(walls=walls), "metric": "cityblock", "partial": True}
    for method in "exact", "prox-pdhg":
        assert distance(a, b, method=method, **options) == pytest.approx(9 / 3, rel=1e-3)
    b[0, 6] = 2.5
    with pytest.raises(ValueError, match="stranded"):
        distance(a, b, **options)


def test_refusals():
    with pytest.raises(ValueError, match="neither unbalanced"):
        distance(A, B, partial=True, unbalanced=2)
    with pytest.raises(ValueError, match="a has negative"):
        distance(-A, B, partial=True, normalize=False)


def test_the_command(tmp_path, capsys):
    files = [str(tmp_path / name) for name in ("a.npy", "b.npy", "out.npz")]
    np.save(files[0], A), np.save(files[1], B)
    assert (
        main(["distance", *files[:2], "--partial", "--json", "--method=exact", "--save", files[2]])
        == 0
    )
    report = json.loads(capsys.readouterr().out)
    assert report["distance"] == pytest.approx(free_sink(A, B, costs(SHAPE, "euclidean")) / 2)
    assert (report["settings"]["partial"], report["normalized"]) == (True, True)
    with np.load(files[2]) as saved:
        assert [saved["destroyed"].sum(), report["destroyed"]] == pytest.approx([0.5] * 2)
