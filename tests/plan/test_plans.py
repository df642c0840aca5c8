"""Plans of grid solutions, interpolation, and the envelopes behind the potentials."""

import numpy as np
import pytest

from beckmann import Grid, solve
from beckmann._grid.discretizations import BALLS
from beckmann._grid.flat_ground import FlatGround
from beckmann._grid.ground import Ground
from beckmann._plan.moves import Moves
from beckmann._plan.ordering import in_order
from beckmann._plan.tracing import trace
from libraries import METRICS
from oracles import blob, costs, pair, plan_cost, points, true_distance

SHAPE = 40, 46
A, B = (x / x.sum() for x in (blob(SHAPE, (12, 12), 3), blob(SHAPE, (26, 32), 3.5)))


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("stencil", ["centered", "forward"])
def test_the_plan_of_a_grid_solution(metric, stencil, dtype):
    a, b = (x / x.sum() for x in (A + 1e-4, B + 1e-4))
    plan = solve(a.astype(dtype), b.astype(dtype), metric=metric, stencil=stencil).plan()
    atol = 1e-8 if dtype == "float32" else 1e-13
    np.testing.assert_allclose([plan.sum(1), plan.sum(0)], [a.ravel(), b.ravel()], atol=atol)
    assert plan.min() >= 0
    assert plan.nnz < 5 * a.size
    assert plan_cost(plan, SHAPE, metric) == pytest.approx(true_distance(a - b, metric), rel=3e-3)


def test_the_plan_is_that_of_the_inputs_as_they_were():
    a, b = pair(0, SHAPE)
    s, before = solve(a, b), a.copy()
    a[:] = 0
    np.testing.assert_allclose(s.plan().sum(1), before.ravel(), atol=1e-13)


def test_an_unbalanced_plan():
    s = solve(2 * A, B, unbalanced=30, method="prox-pdhg")
    plan = s.plan()
    assert (plan.sum(1) <= 2 * A.ravel() + 1e-15).all()
    assert (plan.sum(0) <= B.ravel() + 1e-15).all()
    cost = plan_cost(plan, SHAPE) + 30 * (3 - 2 * plan.sum())
    assert cost == pytest.approx(true_distance(2 * A - B, price=30), rel=3e-3)


def test_volumes_have_a_plan_in_cityblock_alone():
    a, b = pair(1, (7, 8, 6))
    plan = solve(a, b, metric="cityblock", method="prox-pdhg").plan()
    true = true_distance(a - b, "cityblock")
    assert plan_cost(plan, a.shape, "cityblock") == pytest.approx(true, rel=3e-3)
    with pytest.raises(ValueError, match="method='proven'"):
        solve(a, b, method="prox-pdhg").plan()


def test_tracing_ignores_a_vortex():
    flux = np.zeros((2, 5, 5))
    flux[1, 0, :4] = 1  # Along the top row, beside a loop.
    flux[1, 2, 1], flux[0, 2, 2], flux[1, 3, 1], flux[0, 2, 1] = 7, 7, -7, -7
    assert [x.tolist() for x in trace(flux)] == [[0], [4], [pytest.approx(1)]]


@pytest.mark.parametrize("method", ["prox-pdhg", "proven"])
def test_interpolation_carries_a_blob_along(method):
    s = solve(A, B, method=method)
    np.testing.assert_allclose([s.interpolate(0), s.interpolate(1)], [A, B], atol=1e-13)
    middle = s.interpolate(0.25)
    assert middle.sum() == pytest.approx(1, rel=1e-11)
    assert middle.min() >= 0
    centres = [(np.indices(SHAPE) * x).sum((1, 2)) for x in (A, B, middle)]
    np.testing.assert_allclose(centres[2], 0.75 * centres[0] + 0.25 * centres[1], rtol=1e-9)
    assert true_distance(A - middle) == pytest.approx(s.distance / 4, rel=1e-2)
    assert middle[15:17, 16:19].min() > 5 * (0.75 * A + 0.25 * B)[15:17, 16:19].min() / 2


def test_interpolation_of_a_batch_a_line_and_unequal_mass():
    a = np.array([points((5, 9), (0, 0)), points((5, 9), (4, 0))], dtype="f4")
    images = solve(a, points((5, 9), (4, 8)).astype("f4"), ndim=2).interpolate(0.5)
    assert images.dtype == np.float32
    np.testing.assert_allclose(images, [points((5, 9), (2, 4)), points((5, 9), (4, 4))])
    np.testing.assert_allclose(solve([1, 0, 0, 0], [0, 0, 0, 1]).interpolate(0.5), [0, 0.5, 0.5, 0])
    fading = solve([2, 0, 0], [0, 0, 1], unbalanced=5).interpolate(0.5)
    np.testing.assert_allclose(fading, [0.5, 1, 0])


@pytest.mark.parametrize("t", [-0.1, 1.5, np.nan, "half", [0.5]])
def test_a_bad_time(t):
    with pytest.raises((ValueError, TypeError), match=r"t must .* from 0 to 1"):
        solve([1, 0], [0, 1]).interpolate(t)


@pytest.mark.parametrize("excess", [0, 1e-2, 1e-4])
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(
    ("shape", "spacing"),
    [((37, 21), (1, 1)), ((9, 50), (3.3, 1)), ((9, 7, 11), (1, 1, 1)), ((5, 12, 9), (2, 1, 1.4))],
)
def test_envelopes_against_brute_force(shape, spacing, metric, excess):
    rng, matrix = np.random.default_rng(0), costs(shape, metric, spacing)
    transform = FlatGround(shape=shape, spacing=spacing, ball=BALLS[metric]).c_transform(
        excess=excess
    )
    assert 1 <= transform.lipschitz <= 1 + excess
    for count in (1, 12, len(matrix) // 2):
        cells, heights = rng.choice(len(matrix), count, replace=False), 5 * rng.normal(size=count)
        low, high = ((matrix[:, cells] * k + heights).min(1) for k in (1, transform.lipschitz))
        plain, (value, apex) = (
            transform.envelope(cells, heights).value,
            transform.envelope(cells, heights, apexes=True),
        )
        np.testing.assert_allclose(plain, value, atol=1e-9)
        assert (low - 1e-9 <= value).all()
        assert (value <= high + 1e-9).all()
        height_of = dict(zip(cells, heights, strict=True))
        reached = [
            matrix[cell, source_cell] + height_of[source_cell]
            for cell, source_cell in enumerate(apex)
        ]
        assert (reached <= value + 1e-9).all()


def moved(shift, width, shape=(40, 56)):
    """A Gaussian before, halfway and after. It is cut off, so that the simplex has few cells."""
    middle, shift = np.array(shape) // 2, np.array(shift)
    squares = (
        sum((x - c) ** 2 for x, c in zip(np.indices(shape), middle + t * shift, strict=True))
        for t in (-0.5, 0, 0.5)
    )
    images = [np.maximum(np.exp(-x / (2 * width**2)) - 0.01, 0) for x in squares]
    return [x / x.sum() for x in images]


def check_morph(a, halfway, b, *, slack=1e-3, **options):
    s = solve(a, b, **options)
    metric, spacing = options.get("metric", "euclidean"), options.get("spacing")
    # The cityblock distance is no less than the Euclidean one.
    off = solve(
        s.interpolate(0.5), halfway, metric="cityblock", tol=0.1, domain=options.get("domain")
    )
    assert off.distance < 0.3
    plan = s.plan()
    np.testing.assert_allclose([plan.sum(1), plan.sum(0)], [a.ravel(), b.ravel()], atol=1e-13)
    if "domain" not in options:
        assert plan_cost(plan, a.shape, metric, spacing or 1) <= s.bounds()[1] * (1 + slack)


@pytest.mark.parametrize(
    ("shift", "width"), [((0, 24), 3), ((13.3, 20.4), 3), ((0, 8), 4), ((3.3, -5.1), 4)]
)
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(("method", "slack"), [("prox-pdhg", 1e-2), ("exact", 1e-11)])
def test_a_moved_gaussian_slides(shift, width, metric, method, slack):
    check_morph(*moved(shift, width), metric=metric, method=method, slack=slack)


def test_it_slides_in_a_proof_a_volume_and_long_cells():
    check_morph(*moved((6, 8), 4), method="proven", slack=1e-11)
    check_morph(*moved((6, 8), 4), spacing=(2, 1), slack=1e-2)
    for metric in METRICS:
        check_morph(
            *moved((2, 4, 4), 1.7, (13, 15, 15)), metric=metric, method="exact", slack=1e-11
        )


def test_it_slides_across_a_seam_and_along_thin_lines():
    check_morph(*np.roll(moved((6, 8), 4), (20, 28), (1, 2)), domain=Grid(periodic=True))
    check_morph(*np.roll(moved((8,), 4, (56,)), 28, 1), domain=Grid(periodic=True))
    rows = np.zeros((3, 16, 2000))
    rows[:, 3] = moved((80,), 200, (2000,))
    check_morph(*rows, metric="cityblock", slack=1e-11)


def test_the_plan_on_a_line_is_the_monotone_one():
    import ot

    a, b = pair(2, (30,))
    right = ot.emd(a, b, costs((30,), "euclidean") ** 2)
    np.testing.assert_allclose(solve(a, b).plan().toarray(), right, atol=1e-14)


@pytest.mark.parametrize("slack", [0, 1e-3])
def test_order_is_bought_within_its_budget(slack):
    import ot

    a, b = pair(3, (16, 16))
    matrix = costs(a.shape, "euclidean")
    best = ot.emd(a.ravel(), b.ravel(), matrix)
    ground = Ground(shape=a.shape, spacing=(1, 1), ball=BALLS["euclidean"])
    source, sink, mass = in_order(ground, Moves(*best.nonzero(), best[best > 0]), slack=slack)
    assert mass @ matrix[source, sink] <= (best * matrix).sum() * (1 + slack + 1e-11)
    assert mass @ matrix[source, sink] ** 2 < (best * matrix**2).sum()


def test_a_morph_starts_at_a_when_only_b_is_signed():
    s = solve([1, 0, 0], [-1, 0, 2], unbalanced=5)
    np.testing.assert_allclose([s.interpolate(0), s.interpolate(1)], [[1, 0, 0], [-1, 0, 2]])
