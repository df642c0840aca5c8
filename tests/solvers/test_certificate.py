"""The raw certificate against independent optima.

`Solution.bounds()` is widened to hold the distance, which would hide a wrong certificate.
"""

from fractions import Fraction
from functools import cache
from itertools import accumulate, product

import numpy as np
import pytest

import beckmann
import conic
from beckmann._engine.solution import result_of
from beckmann._solvers.iterative.iterated import Iterated
from beckmann.backend import _registry
from beckmann_backends.numpy import NumpyBackend

pytestmark = pytest.mark.filterwarnings("ignore::beckmann.ConvergenceWarning")

METRICS = "euclidean", "cityblock", "chebyshev"
STENCILS = "centered", "forward"
METHODS = "prox-pdhg", "pdhg"
GRIDS = {
    "square": ((20, 19), {}),
    "stretched": ((9, 14), {"spacing": (0.7, 0.25)}),
    "volume": ((5, 4, 6), {"spacing": (1.0, 1.5, 2.0)}),
    "priced": ((11, 12), {"spacing": 0.5, "unbalanced": 1.5}),
    "priced-volume": ((4, 5, 4), {"unbalanced": 1.25}),
    "dear": ((8, 7), {"unbalanced": 20.0}),
}
PRECISIONS = {
    "float64": (np.float64, "numpy"),
    "float32": (np.float32, "numpy"),
    "only-float32": (np.float32, "narrow"),
}
EARLY_STOPS = {"max_iter": 1}, {"max_iter": 3}, {"max_iter": 10}, {"tol": 0.3}, {"tol": 0.03}

each_method = pytest.mark.parametrize("method", METHODS)
each_stencil = pytest.mark.parametrize(("metric", "stencil"), list(product(METRICS, STENCILS)))


class Narrow(NumpyBackend):
    """A device without float64."""

    name = "narrow"

    def widest_float(self, device):
        return np.float32


@pytest.fixture(autouse=True)
def _narrow_backend(monkeypatch):
    load = _registry.load
    monkeypatch.setattr(
        _registry, "load", lambda name: Narrow() if name == "narrow" else load(name)
    )


def pair(shape):
    """Two rough blobs of unequal mass. They fit float32, so all precisions have one optimum."""
    rng = np.random.default_rng(0)
    points = np.stack(np.meshgrid(*(np.linspace(0, 1, n) for n in shape), indexing="ij"), axis=-1)
    blobs = (np.exp(-8 * ((points - centre) ** 2).sum(axis=-1)) for centre in (0.2, 0.7))
    return [(blob * rng.random(shape)).astype(np.float32).astype(float) for blob in blobs]


@cache
def case(grid, metric, stencil):
    shape, options = GRIDS[grid]
    a, b = pair(shape)
    options = {"metric": metric, "stencil": stencil, **options}
    return a, b, options, conic.optimum(a, b, **options)


def certificate(solution):
    lower, upper = result_of(solution).certificate
    return lower.item(), upper.item()


def last_iterate(solution):
    (part,) = result_of(solution).parts
    return part.outcome.final


def assert_holds(bounds, optimum, note=None):
    lower, upper = bounds
    assert 0 <= lower <= optimum * (1 + conic.ACCURACY), note
    assert optimum * (1 - conic.ACCURACY) <= upper < np.inf, note


@each_stencil
def test_the_oracle_moves_mass_along_an_axis(metric, stencil):
    a, b = np.zeros((2, 5, 3))
    a[0], b[4] = 1, 1
    options = {"metric": metric, "stencil": stencil, "spacing": (0.5, 3.0)}
    assert conic.optimum(a, b, **options) == pytest.approx(2, rel=conic.ACCURACY)
    paid = conic.optimum(a, 2 * b, unbalanced=5.0, **options)
    assert paid == pytest.approx(3 * 2 + 3 * 5, rel=conic.ACCURACY)


@pytest.mark.parametrize(("metric", "length"), list(zip(METRICS, (18**0.5, 6, 3), strict=True)))
def test_the_oracle_moves_mass_along_a_diagonal(metric, length):
    a, b = np.zeros((2, 6, 6))
    a[1, 1] = b[4, 4] = 1
    assert conic.optimum(a, b, metric=metric) == pytest.approx(length, rel=conic.ACCURACY)


@each_stencil
@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("precision", PRECISIONS)
def test_it_holds_when_the_iterations_stop_early(precision, grid, metric, stencil):
    a, b, options, optimum = case(grid, metric, stencil)
    dtype, backend = PRECISIONS[precision]
    a, b = a.astype(dtype), b.astype(dtype)
    # The methods take turns, and swap from one stencil to the other.
    for turn, stop in enumerate(EARLY_STOPS, STENCILS.index(stencil)):
        method = METHODS[turn % 2]
        solution = beckmann.solve(a, b, method=method, backend=backend, **options, **stop)
        assert last_iterate(solution).potential.dtype == dtype
        assert_holds(certificate(solution), optimum, (method, stop))


@each_stencil
@each_method
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_it_holds_with_numba(dtype, method, metric, stencil):
    pytest.importorskip("numba")
    a, b, options, optimum = case("square", metric, stencil)
    a, b = a.astype(dtype), b.astype(dtype)
    for stop in EARLY_STOPS:
        solution = beckmann.solve(a, b, method=method, backend="numba", **options, **stop)
        assert_holds(certificate(solution), optimum, stop)


@each_stencil
def test_it_holds_for_float64_inputs_that_are_iterated_in_float32(metric, stencil):
    # Equal columns on a large grid have the optimum of one line.
    a, b = np.random.default_rng(1).random((2, 96, 1)) ** 4
    optimum = np.abs(np.cumsum(a / a.sum() - b / b.sum())).sum()
    a, b = np.tile(a, 96), np.tile(b, 96)
    solution = beckmann.solve(
        a, b, metric=metric, stencil=stencil, method="prox-pdhg", backend="numpy", tol=0.03
    )
    assert last_iterate(solution).potential.dtype == np.float32
    assert_holds(certificate(solution), optimum)


@each_stencil
@each_method
def test_it_holds_under_the_papers_rule(method, metric, stencil):
    a, b, options, optimum = case("square", metric, stencil)
    for eps, budget in (1e-9, 1), (1e-9, 10), (1e-4, 100):
        rule = beckmann.PaperRule(eps=eps)
        solution = beckmann.solve(
            a, b, method=method, rule=rule, max_iter=budget, backend="numpy", **options
        )
        assert_holds(certificate(solution), optimum, (eps, budget))


@each_stencil
@pytest.mark.parametrize("grid", ["square", "priced"])
def test_it_holds_for_a_potential_that_is_far_too_steep(grid, metric, stencil):
    a, b, options, optimum = case(grid, metric, stencil)
    solution = beckmann.solve(a, b, method="prox-pdhg", backend="numpy", tol=0.03, **options)
    last_iterate(solution).potential[...] *= 100
    assert_holds(certificate(solution), optimum)


@each_stencil
def test_it_holds_when_the_poisson_solve_is_inexact(metric, stencil, monkeypatch):
    """What the repair of the flux leaves of the constraint must be paid for."""
    a, b, options, optimum = case("square", metric, stencil)
    solution = beckmann.solve(a, b, method="pdhg", backend="numpy", levels=1, max_iter=1, **options)
    poisson = NumpyBackend.poisson
    monkeypatch.setattr(
        NumpyBackend, "poisson", lambda *arguments: lambda rhs: poisson(*arguments)(rhs) / 2
    )
    assert_holds(certificate(solution), optimum)


def test_each_item_of_a_batch_has_its_own():
    a, b, options, optimum = case("stretched", "euclidean", "centered")
    starts = np.stack([a / a.sum(), b / b.sum(), (a / a.sum() + 3 * b / b.sum()) / 4])
    solution = beckmann.solve(
        starts, b, ndim=2, method="prox-pdhg", backend="numpy", tol=0.03, **options
    )
    for share, *bounds in zip((1, 0, 0.25), *result_of(solution).certificate, strict=True):
        assert_holds(bounds, share * optimum)


@each_stencil
@pytest.mark.parametrize("grid", ["stretched", "volume", "priced", "dear"])
def test_it_closes_on_convergence(grid, metric, stencil):
    a, b, options, optimum = case(grid, metric, stencil)
    solution = beckmann.solve(a, b, method="prox-pdhg", backend="numpy", tol=1e-4, **options)
    lower, upper = certificate(solution)
    assert solution.converged
    assert_holds((lower, upper), optimum)
    assert upper - lower <= 1e-3 * optimum


@pytest.mark.parametrize("stencil", STENCILS)
def test_with_no_flux_the_upper_bound_is_that_of_least_squares(stencil):
    """Between opposite corners that flux is far shorter than one that runs along the axes."""
    a, b = np.zeros((2, 12, 12))
    a[0, -1] = b[-1, 0] = 1
    solution = beckmann.solve(a, b, stencil=stencil, method="pdhg", backend="numpy", max_iter=1)
    for component in last_iterate(solution).z:
        component[...] = 0
    bounds = certificate(solution)
    assert_holds(bounds, conic.optimum(a, b, stencil=stencil))
    assert bounds[1] < 0.95 * (11 + 11)


@each_stencil
@pytest.mark.parametrize(
    ("grid", "precision", "method", "tol"),
    [
        ("square", "float64", "pdhg", 0.05),
        ("volume", "float32", "prox-pdhg", 1e-3),
        ("priced", "float64", "prox-pdhg", 1e-3),
        ("stretched", "only-float32", "prox-pdhg", 1e-2),
    ],
)
def test_certify_proves_the_tolerance(grid, precision, method, tol, metric, stencil):
    a, b, options, optimum = case(grid, metric, stencil)
    dtype, backend = PRECISIONS[precision]
    a, b = a.astype(dtype), b.astype(dtype)
    solution = beckmann.solve(
        a, b, certify=True, tol=tol, method=method, backend=backend, **options
    )
    assert solution.converged
    for lower, upper in certificate(solution), map(float, solution.bounds()):
        assert_holds((lower, upper), optimum)
        assert upper - lower <= tol * lower
    assert solution.distance == pytest.approx(optimum, rel=tol)


def rational_distance(a, b):
    """The distance on a line, with no rounding at all."""
    a, b = ([Fraction(float(value)) for value in x] for x in (a, b))
    mass_a, mass_b = sum(a), sum(b)
    return sum(map(abs, accumulate(x / mass_a - y / mass_b for x, y in zip(a, b, strict=True))))


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("inputs", ["unrelated", "nearly equal", "nearly proportional"])
@pytest.mark.parametrize(("columns", "method"), [(1, "auto"), (2, "exact"), (2, "prox-pdhg")])
def test_it_allows_for_rounding(columns, method, inputs, precision):
    dtype, backend = PRECISIONS[precision]
    rng = np.random.default_rng(2)
    for _ in range(4):
        a, other = rng.random((2, 12))
        near = a + 1000 * np.finfo(dtype).eps * other
        b = {"unrelated": other, "nearly equal": near, "nearly proportional": 3 * near}[inputs]
        a, b = a.astype(dtype), b.astype(dtype)
        grids = (np.tile(x[:, None], columns) for x in (a, b))
        solution = beckmann.solve(
            *grids,
            ndim=2,
            metric="cityblock",
            method=method,
            backend=backend,
            tol=1e-6,
            max_iter=100,
        )
        lower, upper = certificate(solution)
        assert 0 < Fraction(lower) <= rational_distance(a, b) <= Fraction(upper)


@pytest.mark.parametrize("precision", PRECISIONS)
def test_it_allows_for_rounding_where_nothing_moves(precision):
    dtype, backend = PRECISIONS[precision]
    for a, b in np.random.default_rng(3).random((4, 2, 5, 6)).astype(dtype):
        pairs = zip(a.ravel().tolist(), b.ravel().tolist(), strict=True)
        exact = Fraction(0.1) * sum(abs(Fraction(x) - Fraction(y)) for x, y in pairs)
        lower, upper = certificate(beckmann.solve(a, b, unbalanced=0.1, backend=backend))
        assert Fraction(lower) <= exact <= Fraction(upper)
        assert upper - lower <= 100 * np.finfo(dtype).eps * upper


@pytest.mark.parametrize("wrong", [(2.0, 1.0), (np.nan, 1.0), (1.0, np.nan)])
def test_bounds_that_cross_are_an_error(wrong, monkeypatch):
    solution = beckmann.solve(*pair((6, 7)), method="prox-pdhg", backend="numpy", tol=0.1)
    monkeypatch.setattr(Iterated, "bounds", lambda self: np.array(wrong)[:, None])
    with pytest.raises(ArithmeticError, match=r"the bounds cross.*report it"):
        solution.bounds()


def test_a_long_line_is_charged_for_its_running_sum():
    a, b = np.random.default_rng(0).random((2, 4000))
    a[:2000], b[:2000] = 1, 0.1
    p, q = (np.array([Fraction(x) for x in own]) for own in (a, b))
    true = np.abs(np.cumsum(p / p.sum() - q / q.sum())).sum()
    (lower,), (upper,) = result_of(beckmann.solve(a, b)).certificate
    assert lower <= true <= upper


def test_a_net_mass_below_the_rounding_still_pays_a_high_price():
    b = [[0, 1 + 2**-51], [0, 0]]
    s = beckmann.solve([[1.0, 0], [0, 0]], b, unbalanced=1e6, method="exact")
    (lower,), (upper,) = result_of(s).certificate
    assert lower <= 1 + 1e6 * 2**-51 <= upper
