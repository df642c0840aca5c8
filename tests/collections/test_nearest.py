"""Nearest neighbours: the bounds, the search and the command."""

import itertools

import numpy as np
import pytest
import xarray as xr

import beckmann
from beckmann._cli import main
from beckmann._collections import _matrix_of, search
from beckmann._collections.matrix import Matrix
from beckmann._collections.projections import ProjectionBounds
from oracles import blob, emd, pair, points

RNG = np.random.default_rng(0)
BLOBS = np.array([blob((9, 11), RNG.random(2) * (8, 10), 1.2) for _ in range(24)])
METRICS = ["cityblock", "euclidean", "chebyshev"]


@pytest.fixture
def solved(monkeypatch):
    """The pairs that are solved."""
    pairs, note = [], Matrix.note_short

    def spy(self, block):
        pairs.extend(zip(block.first, block.second, strict=True))
        note(self, block)

    monkeypatch.setattr(Matrix, "note_short", spy)
    return pairs


def bounds_of(stack, **options):
    bounds = ProjectionBounds(_matrix_of([("stack", stack)], options, dims=None))
    return np.array([bounds.of_row(row) for row in range(len(stack))])


def check(found, matrix, *, among):
    distances, indices = found
    matrix = matrix + np.diag([np.inf] * len(matrix)) if among else matrix
    np.testing.assert_allclose(distances, np.sort(matrix)[:, : indices.shape[1]], rtol=2e-3)
    np.testing.assert_allclose(distances, np.take_along_axis(matrix, indices, 1), rtol=2e-3)
    assert all(len(set(row)) == len(row) for row in indices)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(
    ("shape", "spacing"),
    [
        ((7,), 0.5),
        ((5, 6), 1.0),
        ((5, 6), (0.3, 0.8)),
        ((3, 1, 4), (2, 9, 1)),
        ((3, 3, 3), (1, 2, 1)),
    ],
)
def test_bounds_are_close_below_the_true_distance(shape, spacing, metric):
    cells = list(np.ndindex(shape))
    stack = [points(shape, cells[k]) for k in (0, 1, -3, -1)] + list(pair(0, shape, power=6))
    bounds = bounds_of(stack, metric=metric, spacing=spacing, tol=1e-9, ndim=len(shape))
    for i, j in itertools.combinations(range(6), 2):
        true = emd(stack[i] / stack[i].sum(), stack[j] / stack[j].sum(), metric, spacing)
        assert (0.85 if j < 4 else 0.3) * true <= bounds[i, j] <= true


@pytest.mark.parametrize("metric", METRICS[1:])
@pytest.mark.parametrize(("shape", "spacing"), [((4, 5), 1), ((4, 5), (1, 2.5)), ((3, 3, 3), 1)])
def test_bounds_are_below_the_grid_problem(shape, spacing, metric):
    stack = [*pair(1, (4, *shape), power=12)[0], *np.eye(np.prod(shape))[::4].reshape(-1, *shape)]
    options = {"metric": metric, "spacing": spacing, "method": "prox-pdhg"}
    assert (bounds_of(stack, **options) <= beckmann.pairwise(stack, **options)).all()


@pytest.mark.parametrize(
    "options",
    [{}, {"metric": "cityblock", "spacing": (0.01, 0.02)}, {"normalize": False, "threads": 1}],
)
def test_the_same_as_sorting_from_few_solves(options, solved, monkeypatch):
    monkeypatch.setattr(search, "OPEN_ROWS", 7)
    stack, seen = 0.01 * BLOBS / BLOBS.sum(axis=(1, 2), keepdims=True), []
    found = beckmann.nearest(stack, k=3, progress=lambda *x: seen.append(x), **options)
    assert len(set(map(frozenset, solved))) == len(solved) < 276 / 2
    assert seen == sorted(seen)
    assert seen[-1] == (276, 276)
    matrix = beckmann.pairwise(stack, **options)
    check(found, matrix, among=True)
    check(beckmann.nearest(stack[:4], stack[4:], 2, **options), matrix[:4, 4:], among=False)


def test_loose_bounds_take_many_turns():
    stack = pair(2, (30, 6, 6))[0]
    exact = {"method": "exact"}
    check(beckmann.nearest(stack, k=2, **exact), beckmann.pairwise(stack, **exact), among=True)


@pytest.mark.parametrize(
    "options",
    [{"unbalanced": 1.5}, {"domain": beckmann.Grid(periodic=True)}, {"stencil": "forward"}],
)
def test_without_a_bound_each_pair_is_solved_once(options, solved):
    found = beckmann.nearest(BLOBS[:8], k=2, **options)
    assert sorted(solved) == list(itertools.combinations(range(8), 2))
    check(found, beckmann.pairwise(BLOBS[:8], **options), among=True)


def test_points_and_uneven_lines():
    clouds = [beckmann.Points(np.array([[x, 0.0], [x, 1.0]])) for x in (0, 7, 1, 3)]
    distances, indices = beckmann.nearest(clouds[0], clouds[1:], k=2)
    assert indices.tolist() == [[1, 2]]
    np.testing.assert_allclose(distances, [[1, 3]])
    assert beckmann.nearest(np.eye(4), spacing=[9, 1, 2])[1].tolist() == [[1], [2], [1], [2]]


def test_copies_are_neighbours_and_no_matrix_is_made(monkeypatch):
    monkeypatch.delattr(Matrix, "values")
    distances, indices = beckmann.nearest(BLOBS[[0, 1, 0, 0]].astype("f4"), k=2)
    assert distances.dtype == np.float32
    assert indices[[0, 2, 3]].tolist() == [[2, 3], [0, 3], [0, 2]]
    assert not distances[[0, 2, 3]].any()


def test_labels():
    stack = xr.DataArray(BLOBS[:4], dims=("t", "y", "x"), coords={"t": list("abcd")})
    distances, indices = beckmann.nearest(stack.transpose("y", "t", "x"), k=2, dims=("y", "x"))
    assert distances.dims == indices.dims == ("t", "neighbor")
    assert list(indices.t) == list("abcd")
    np.testing.assert_array_equal(indices, beckmann.nearest(BLOBS[:4], k=2)[1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((BLOBS[:3], None, 3), "at most 2"),
        ((BLOBS[:1],), "at most 0"),
        ((BLOBS, BLOBS, 0), "at least 1"),
        ((BLOBS, None, 2.0), "whole number"),
        ((BLOBS, 5), "images has shape"),
        ((BLOBS[0], BLOBS), r"pass \[queries\]"),
        ((BLOBS, [BLOBS[0], -BLOBS[1]]), r"images \(batch item 1\)"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        beckmann.nearest(*arguments)


def test_a_missed_tolerance_warns():
    with pytest.warns(beckmann.ConvergenceWarning, match="of 6 pairs missed"):
        beckmann.nearest(pair(0, (4, 20, 18))[0], max_iter=2)


@pytest.mark.parametrize("function", [beckmann.pairwise, beckmann.nearest])
def test_flattened_pictures_warn_but_lines_do_not(function):
    flat = BLOBS[:5, :9, :9].reshape(5, 81)
    with pytest.warns(UserWarning, match=r"reshape the stack to \(-1, 9, 9\)"):
        function(flat)
    function(flat, ndim=1)
    function(pair(0, (5, 81))[0])
    function([blob((81,), (x,), 3) for x in (9, 30, 70)])


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for x in 0, 5, 1, 3:
        np.save(f"{x}.npy", points((4, 6), (2, x)))
    files = ["nearest", "0.npy", "5.npy", "1.npy", "3.npy"]
    assert main([*files, "-k", "2", "--spacing", "2"]) == 0
    assert capsys.readouterr().out == "2\t1.npy\n6\t3.npy\n"
    assert main(files) == 0
    assert capsys.readouterr().out.count("\n") == 3
    assert main([*files, "-k", "0"]) == 1
    assert "-k is how many" in capsys.readouterr().err
