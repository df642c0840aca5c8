"""The barycenter: its sum of distances against independent optima, its edge cases and refusals."""

import doctest

import numpy as np
import pytest
import xarray as xr
from scipy import optimize, sparse
from scipy.spatial.distance import cdist

import beckmann
import conic
from beckmann import barycenter

WEIGHTS = np.array([0.3, 0.1, 0.35, 0.25])


def images(shape, seed=0):
    x = np.random.default_rng(seed).random((len(WEIGHTS), *shape)) ** 6
    return np.array([own / own.sum() for own in x])


def by_plans(stack, places, centre=None):
    """The least sum of cityblock distances by HiGHS, with a plan for each image, or a centre's."""
    count, cells = len(stack), len(places)
    cost, each = cdist(places, places, "cityblock").ravel(), sparse.identity(count)
    rows, columns = (
        sparse.kron(*x) for x in [(np.eye(cells), np.ones(cells))[::k] for k in (1, -1)]
    )
    shared = -sparse.kron(np.ones((count, 1)), np.eye(cells))
    matrix = sparse.bmat([[sparse.kron(each, rows), None], [sparse.kron(each, columns), shared]])
    own = [(0, None)] * cells if centre is None else [(x, x) for x in centre.ravel()]
    return optimize.linprog(
        np.append(np.kron(WEIGHTS, cost), np.zeros(cells)),
        A_eq=matrix,
        b_eq=np.append(stack, np.zeros(count * cells)),
        bounds=[(0, None)] * (count * cells**2) + own,
        options={"presolve": False},
    ).fun


@pytest.mark.parametrize(("shape", "spacing"), [((6, 7), (1, 2.5)), ((3, 4, 3), (1, 1, 1))])
def test_cityblock_is_within_tol_of_the_linear_program(shape, spacing):
    stack, places = images(shape), np.argwhere(np.ones(shape)) * spacing
    centre = barycenter(stack, WEIGHTS, metric="cityblock", spacing=spacing)
    assert centre.shape == shape
    assert centre.min() >= 0
    assert centre.sum() == pytest.approx(1, abs=1e-14)
    assert -1e-6 < by_plans(stack, places, centre) / by_plans(stack, places) - 1 < 1e-3


def test_an_uneven_line_is_exact():
    stack, places = images((9,)), np.arange(9.0)[:, None] ** 2
    centre = barycenter(stack, WEIGHTS, spacing=np.diff(places[:, 0]))
    assert by_plans(stack, places, centre) == pytest.approx(by_plans(stack, places), rel=1e-7)
    np.testing.assert_array_equal(barycenter(stack[:, None], WEIGHTS), centre[None])


@pytest.mark.parametrize(
    ("shape", "tol", "options"),
    [
        ((20, 9), 1e-3, {}),
        ((20, 5), 1e-4, {"metric": "chebyshev", "spacing": (1, 1.5)}),
        ((3, 4, 3), 1e-3, {}),
        ((19, 5), 1e-3, {"stencil": "forward"}),
    ],
)
def test_within_tol_of_the_conic_optimum(shape, tol, options):
    stack = images(shape, 1)
    centre = barycenter(stack, WEIGHTS, tol=tol, backend="numpy", **options)
    found = WEIGHTS @ [conic.optimum(x, centre, **options) for x in stack]
    assert -1e-6 < found / conic.least_sum(stack, WEIGHTS, **options) - 1 < tol


def test_close_images_lose_no_digits_in_float32():
    stack = images((24, 24))
    centres = [(barycenter(1 + h * stack, WEIGHTS) * (576 + h) - 1) / h for h in (1e-1, 1e-7)]
    sums = [WEIGHTS @ beckmann.distance(1 + stack, 1 + x, ndim=2, tol=1e-4) for x in centres]
    assert sums[1] == pytest.approx(sums[0], rel=1e-3)


def test_a_result_that_float32_cannot_hold_warns():
    with pytest.warns(beckmann.ConvergenceWarning, match="rounding their barycenter to float32"):
        barycenter((1 + 1e-4 * images((5, 6))).astype(np.float32))


def test_an_outlier_is_ignored():
    stack = np.zeros((4, 20, 20))
    stack[0, 4, 2] = stack[1, 4, 4] = stack[2, 2, 4] = stack[3, 19, 19] = 1
    assert barycenter(stack)[2:5, 2:5].sum() > 0.99


def test_answers_that_need_no_iteration():
    stack, never = images((5, 6)), {"callback": lambda _: pytest.fail("it iterated")}
    for found in (
        barycenter(stack[1:2] * 1e308, **never),
        barycenter([stack[1] * k for k in (1, 3, 0.7, 1.1, 0.3, 1e-3, 17)], **never),
        barycenter(stack[[0, 1, 1]], **never),
        barycenter(stack, [1, 4, 2, 1], **never),
        barycenter(stack, [0, 1e308, 1e308, 0], **never),
    ):
        np.testing.assert_allclose(found, stack[1], rtol=1e-14)


def test_zero_weights_drop_out():
    stack = images((5, 6))
    np.testing.assert_array_equal(barycenter(stack, [2, 2, 2, 0]), barycenter(stack[:3]))


def test_labelled_images_are_aligned():
    stack = images((5, 6))
    coords = {"time": range(4), "y": np.arange(5.0), "x": np.arange(6.0)}
    whole = xr.DataArray(stack, coords)
    turned = [whole[0], whole[1].T, whole[2, ::-1], whole[3]]
    for found in barycenter(whole, dims=("y", "x")), barycenter(turned):
        np.testing.assert_allclose(found, barycenter(stack), atol=1e-12)


def test_progress_and_the_warning():
    told, checks = [], []
    with pytest.warns(beckmann.ConvergenceWarning, match="in 1 iterations.*max_iter="):
        centre = barycenter(
            images((20, 20)), max_iter=1, progress=lambda *x: told.append(x), callback=checks.append
        )
    assert told == [(0, 2), (1, 2), (2, 2)]
    assert [x.shape for x in checks] == [(10, 10), (20, 20)]
    assert centre.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"domain": beckmann.Grid(periodic=True)}, "domain does not work"),
        ({"unbalanced": 2}, "unbalanced=2.0 does not"),
        ({"normalize": False}, "normalize=False does not"),
        ({"method": "exact"}, "method='exact' does not"),
        ({"method": "proven"}, "method='proven' does not"),
        ({"certify": True}, "certify=True does not"),
        ({"rule": beckmann.PaperRule()}, "rule does not"),
        ({"ndim": 1}, "reshape the stack"),
        ({"weights": [1, 2]}, "each of the 4 images"),
        ({"weights": [1, 2, -1, 1]}, "none negative"),
        ({"weights": [0, 0, 0, 0]}, "not all zero"),
        ({"weights": [1, np.nan, 1, 1]}, "must be finite"),
        ({"images": [np.eye(3), np.eye(4)]}, "same grid shape"),
        ({"images": [np.eye(3), -np.eye(3)]}, r"item 1\) has negative"),
        ({"images": [np.eye(3), np.eye(3) * np.nan]}, r"item 1\) contains NaN"),
        ({"images": [np.eye(3), np.zeros((3, 3))]}, r"item 1\) has no mass"),
        ({"images": [beckmann.Points(np.eye(2))]}, "needs a grid"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ValueError, match=words):
        barycenter(**{"images": images((5, 6))} | options)


def test_the_docstring():
    (example,) = doctest.DocTestFinder().find(barycenter)
    assert doctest.DocTestRunner().run(example) == (0, 1)
