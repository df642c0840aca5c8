"""`solve` on every backend: against oracles, and against the contract of its results."""

import numpy as np
import pytest

import beckmann
from libraries import METRICS
from oracles import blob, divergence, emd, graph_lp, pair, points

SHAPE = (19, 22)


@pytest.mark.parametrize(("dtype", "normalize"), [("float64", True), ("float32", False)])
def test_distance_ends_on_a_coarse_level(lib, dtype, normalize):
    shape, seen = (256, 256), []
    a, b = (blob(shape, centre, 14) for centre in ((80, 70), (170, 190)))
    a, b = (x * (3 / x.sum()) for x in (a, b))
    found = lib.distance(a, b, dtype, normalize=normalize, spacing=2, callback=seen.append)
    assert max(progress.shape for progress in seen) < shape
    # The blob moved by (90, 120) cells.
    assert found == pytest.approx(2 * 150 * (1 if normalize else 3), rel=1e-3)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("metric", METRICS)
def test_solution_contract(lib, metric, dtype):
    a, b = pair(0, SHAPE)
    s = lib.solve(a, b, dtype, metric=metric)
    for x in (s.distance, s.flux, s.potential, *s.bounds()):
        assert x.dtype == getattr(lib.xp, dtype)
        assert x.device == lib.array(0.0).device
    distance, flux, potential = map(lib.numpy, (s.distance, s.flux, s.potential))
    lower, upper = lib.bounds(s)
    true = emd(a, b, metric)
    assert distance == pytest.approx(true, rel=1e-2 if metric == "euclidean" else 1e-3)
    assert 0.97 * distance < lower <= distance <= upper < 1.01 * distance
    assert metric == "euclidean" or lower <= true <= upper

    assert flux.shape == (2, *SHAPE)
    assert not flux[0, -1].any()
    assert not flux[1, :, -1].any()
    np.testing.assert_allclose(divergence(flux), a - b, atol=1e-7 if dtype == "float32" else 1e-15)
    assert abs(potential.mean()) < 1e-5
    assert (potential * (a - b)).sum() == pytest.approx(distance, rel=1e-3)
    assert s.converged is True
    # So small a grid is quicker without a coarse level, unless one is asked for, as below.
    assert [level.shape for level in s.levels] == [SHAPE]
    assert s.levels[-1].residual <= 1e-3


def test_a_coarse_level_halves_each_side(lib):
    a, b = pair(0, SHAPE)
    s = lib.solve(a, b, metric="cityblock", levels=2)
    assert [level.shape for level in s.levels] == [(10, 11), SHAPE]
    assert lib.numpy(s.distance) == pytest.approx(graph_lp(a - b, "cityblock"), rel=1e-3)


@pytest.mark.parametrize(
    ("shape", "spacing"), [((7, 13), (30, 1.5)), ((5, 1, 9), (1, 9, 2)), ((5, 6, 4), (1, 2, 0.5))]
)
def test_cityblock_is_true_on_any_grid(lib, shape, spacing):
    a, b = pair(1, shape)
    s = lib.solve(a, b, metric="cityblock", spacing=spacing)
    true = graph_lp(a - b, "cityblock", spacing)
    lower, upper = lib.bounds(s)
    assert lib.numpy(s.distance) == pytest.approx(true, rel=1e-3)
    assert lower <= true * (1 + 1e-9) <= upper * (1 + 2e-9)
    np.testing.assert_allclose(divergence(lib.numpy(s.flux)), a - b, atol=1e-15)


@pytest.mark.parametrize("metric", ["euclidean", "chebyshev"])
def test_volumes(lib, metric):
    a, b = blob((7, 8, 6), (2, 2, 2), 1.5), blob((7, 8, 6), (4, 5, 3), 2.0)
    assert lib.distance(a, b, metric=metric) == pytest.approx(emd(a, b, metric), rel=1e-2)


@pytest.mark.parametrize(
    ("a", "b", "options", "answer"),
    [
        ([[1, 0], [0, 0]], [[0, 0], [0, 1]], {"metric": "cityblock"}, 2),
        ([[1, 0], [0, 0]], [[0, 0], [0, 1]], {"metric": "euclidean"}, 2**0.5),
        ([[1, 0], [0, 0]], [[0, 0], [0, 1]], {"metric": "chebyshev"}, 1),
        ([0.2, 0.8], [0.8, 0.2], {}, 0.6),
        (points((1, 40), (0, 0)), points((1, 40), (0, 39)), {}, 39),
        ([1, 1, 1], [2, 0, 0], {}, 1),
        ([3, 1, 0], [0, 2, 2], {"normalize": False, "spacing": 0.5}, 2.5),
        ([[5]], [[2]], {}, 0),
    ],
)
def test_known_answers(lib, a, b, options, answer):
    assert lib.distance(a, b, **options) == pytest.approx(answer, rel=1e-3)


def test_line_in_closed_form(lib):
    a, b = pair(2, (50,))
    s = lib.solve(a, b, spacing=0.3)
    assert lib.numpy(s.distance) == pytest.approx(emd(a, b, spacing=0.3), rel=1e-12)
    assert lib.numpy(s.potential) @ (a - b) == pytest.approx(lib.numpy(s.distance), rel=1e-12)
    np.testing.assert_allclose(divergence(lib.numpy(s.flux)), a - b, atol=1e-15)
    assert s.levels == ()


def test_equal_inputs_need_no_iteration(lib):
    a, _ = pair(3, SHAPE)
    for b in (a, 3 * a):
        s = lib.solve(a, b)
        assert lib.numpy(s.distance) == 0
        assert lib.bounds(s) == (0, 0)
        assert s.levels == ()
        assert not lib.numpy(s.flux).any()
        assert not lib.numpy(s.potential).any()


@pytest.mark.parametrize("metric", METRICS)
def test_checkerboard_has_empty_coarse_levels(lib, metric):
    board = np.indices((20, 22)).sum(0) % 2
    assert lib.distance(board, 1 - board, metric=metric) == pytest.approx(1, rel=1e-3)


def test_each_batch_item_is_solved_as_if_alone(lib):
    b = blob(SHAPE, (9, 9), 4)
    items = [blob(SHAPE, (5, 14), 3), b, pair(4, SHAPE)[0], b + 1e-5 * pair(5, SHAPE)[0]]
    s = lib.solve(np.reshape(items, (2, 2, *SHAPE)), b, ndim=2)
    assert lib.numpy(s.flux).shape == (2, 2, 2, *SHAPE)
    for index, a in zip(np.ndindex(2, 2), items, strict=True):
        alone = lib.solve(a, b)
        assert lib.numpy(s.distance)[index] == pytest.approx(lib.numpy(alone.distance), rel=1e-7)
        np.testing.assert_allclose(
            lib.numpy(s.potential)[index], lib.numpy(alone.potential), atol=1e-5
        )


@pytest.mark.parametrize(
    ("mass", "spacing", "dtype"),
    [
        (1e-30, 1e-6, "float32"),
        (1e25, 1e5, "float32"),
        (1e-290, 1e5, "float64"),
        (1e300, 1e-6, "float64"),
    ],
)
def test_tolerance_is_relative_at_any_scale(lib, mass, spacing, dtype):
    a, b = pair(0, SHAPE)
    true = graph_lp(a - b, "cityblock") * spacing
    options = {"metric": "cityblock", "spacing": spacing, "dtype": dtype}
    assert lib.distance(a * mass, b, **options) == pytest.approx(true, rel=1e-3)
    total = lib.distance(a * mass, b * mass, normalize=False, **options)
    assert float(total) / mass == pytest.approx(true, rel=1e-3)


@pytest.mark.parametrize("metric", METRICS)
def test_certify(lib, metric):
    s = lib.solve(blob(SHAPE, (5, 6), 3), blob(SHAPE, (12, 13), 5), metric=metric, certify=True)
    lower, upper = lib.bounds(s)
    assert lower <= lib.numpy(s.distance) <= upper <= lower * (1 + 1e-3)


def test_warm_start(lib):
    a, b = pair(6, SHAPE)
    cold = lib.solve(a, b, tol=3e-4)
    before = lib.numpy(cold.flux).copy(), lib.numpy(lib.solve(a, b, init=cold).distance)
    warm = lib.solve(a, b, init=cold)
    assert [(level.shape, level.iterations) for level in warm.levels] == [(SHAPE, 1)]
    assert (
        lib.numpy(warm.distance) == before[1] == pytest.approx(lib.numpy(cold.distance), rel=1e-3)
    )
    np.testing.assert_array_equal(lib.numpy(cold.flux), before[0])
    other = pair(7, SHAPE)
    assert lib.distance(*other, init=cold) == pytest.approx(lib.distance(*other), rel=2e-3)


def test_running_out_of_iterations(lib):
    a, b = pair(8, SHAPE)
    with pytest.warns(beckmann.ConvergenceWarning, match="max_iter"):
        s = lib.solve(a, b, metric="cityblock", max_iter=3)
    lower, upper = lib.bounds(s)
    assert s.converged is False
    assert s.levels[-1].iterations == 3
    assert lower <= graph_lp(a - b, "cityblock") <= upper


@pytest.mark.parametrize(
    ("value", "words"),
    [(np.nan, "NaN"), (np.inf, "infinity"), (-np.inf, "infinity"), (-1, "negative")],
)
@pytest.mark.parametrize("shape", [(3, 4, 5), (3, 150, 190)])
def test_bad_values_name_the_item(lib, value, words, shape):
    a, b = np.ones((2, *shape))
    b[2, 1, 1] = value
    with pytest.raises(ValueError, match=rf"b \(batch item 2\).*{words}.*;"):
        lib.solve(a, b, ndim=2)


def test_nearest(lib):
    stack = np.zeros((4, 3, 9))
    stack[range(4), 1, [0, 8, 1, 5]] = 1
    distances, indices = beckmann.nearest(lib.array(stack), backend=lib.option)
    assert type(distances) is type(indices) is type(lib.array(stack))
    assert [int(indices[k, 0]) for k in range(4)] == [2, 3, 0, 1]
    assert [float(distances[k, 0]) for k in range(4)] == pytest.approx([1, 3, 1, 3], rel=1e-3)


def test_pairwise(lib):
    stack = pair(9, (3, 9, 8))[0]
    found = beckmann.pairwise(lib.array(stack), metric="cityblock", backend=lib.option)
    assert found.device == lib.array(0.0).device
    a, b = (x / x.sum() for x in stack[1:])
    assert lib.numpy(found)[2, 1] == pytest.approx(graph_lp(a - b, "cityblock"), rel=1e-3)
