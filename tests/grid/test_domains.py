"""Distances on flat domains, against linear programs, POT and closed forms."""

import numpy as np
import ot
import pytest
from scipy.optimize import minimize_scalar

import beckmann
import landscapes
from beckmann import Grid, solve
from beckmann._engine.solution import result_of
from landscapes import min_cost_flow, on_open_cells, outflow, path_costs, rough, wrapped_costs
from oracles import blob, pair, points, scattered

ORDERS = {"cityblock": 1, "euclidean": 2, "chebyshev": np.inf}
ON_GRID = {"method": "prox-pdhg", "metric": "cityblock"}
CUT_OFF = pytest.mark.filterwarnings("ignore::beckmann.ConvergenceWarning")


def masses(seed, shape, **domain):
    return (on_open_cells(x, **domain) for x in pair(seed, shape))


def assert_brackets(solution, true):
    """The raw certificate, which `bounds()` would widen to hold the distance."""
    lower, upper = result_of(solution).certificate
    assert lower[0] <= true * (1 + 1e-8)
    assert upper[0] >= true * (1 - 1e-8)


def assert_feasible(solution, rho, periodic=False, walls=None, **_):
    flux = solution.flux
    np.testing.assert_allclose(
        outflow(flux), rho + solution.created - solution.destroyed, atol=1e-11
    )
    for axis, wraps in enumerate(np.broadcast_to(periodic, rho.ndim)):
        assert wraps or not flux[axis].take(-1, axis).any()
        assert walls is None or not flux[axis][walls | np.roll(walls, -1, axis)].any()
    assert walls is None or not solution.potential[walls].any()


def assert_optimal(solution, a, b, matrix, tol=1e-8):
    """The potential and the plan prove each other under the costs `matrix`."""
    potential, plan = solution.potential.ravel(), solution.plan().tocoo()
    assert (potential[:, None] - potential <= matrix * (1 + tol) + 1e-7).all()
    assert potential @ (a - b).ravel() == pytest.approx(solution.distance, rel=tol)
    assert plan.data @ matrix[plan.coords] == pytest.approx(solution.distance, rel=tol)
    np.testing.assert_allclose(plan.sum(axis=1), a.ravel(), atol=1e-10)
    np.testing.assert_allclose(plan.sum(axis=0), b.ravel(), atol=1e-10)


def test_hour_23_is_next_to_midnight():
    late, midnight = np.eye(24)[[23, 0]]
    solution = solve(late, midnight, domain=Grid(periodic=True))
    assert solution.distance == pytest.approx(1)
    np.testing.assert_allclose(solution.flux[0], late, atol=1e-14)
    np.testing.assert_allclose(solution.interpolate(0.5), (late + midnight) / 2, atol=1e-14)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("wall", [None, 0, 7, 18])
@pytest.mark.parametrize("costly", [False, True])
def test_lines_and_circles(periodic, wall, costly):
    domain = {"periodic": periodic}
    if wall is not None:
        domain["walls"] = np.arange(19) == wall if periodic else np.arange(19) < min(wall, 9) + 1
    if costly:
        domain["cost"] = np.random.default_rng(1).uniform(1, 9, 19)
    a, b = masses(0, (19,), **domain)
    solution = solve(a, b, domain=Grid(**domain), spacing=0.5)
    true = min_cost_flow(a - b, spacing=0.5, **domain)
    assert solution.method == "exact"
    assert solution.distance == pytest.approx(true, rel=1e-9)
    assert_brackets(solution, true)
    assert_feasible(solution, a - b, **domain)
    assert_optimal(solution, a, b, path_costs((19,), spacing=0.5, **domain))
    for method in ("auto", "prox-pdhg", "proven"):
        priced = solve(a, 2 * b, domain=Grid(**domain), unbalanced=2.5, method=method)
        true = min_cost_flow(a - 2 * b, 2.5, **domain)
        assert priced.distance == pytest.approx(true, rel=1e-3)
        assert_brackets(priced, true)
        assert_feasible(priced, a - 2 * b, **domain)


@pytest.mark.parametrize("metric", ORDERS)
def test_rolling_changes_nothing(metric):
    a, b = blob((40, 37), (8, 3), 4), blob((40, 37), (25, 30), 6)
    options = {"domain": Grid(periodic=(False, True)), "metric": metric, "method": "prox-pdhg"}
    value = [solve(np.roll(a, k, 1), np.roll(b, k, 1), **options).distance for k in (0, 5, 18)]
    assert max(value) <= min(value) * (1 + 1e-3)


@pytest.mark.parametrize("periodic", [(True, False), (False, True), (True, True)])
def test_euclidean_against_wrapped_costs(periodic):
    a, b = (on_open_cells(blob((30, 33), *x)) for x in (((3, 5), 4), ((25, 27), 5)))
    matrix = wrapped_costs(a.shape, periodic)
    solution = solve(a, b, domain=Grid(periodic=periodic), method="prox-pdhg")
    true = ot.emd2(a.ravel(), b.ravel(), matrix, numItermax=10**7)
    assert solution.distance == pytest.approx(true, rel=4e-3)
    assert_feasible(solution, a - b, periodic)


@CUT_OFF
@pytest.mark.parametrize("kind", landscapes.KINDS)
@pytest.mark.parametrize("price", [None, 12.0])
def test_cityblock_against_min_cost_flow(kind, price):
    rng = np.random.default_rng(3)
    domain = kind(rng, 40)
    a, b = (on_open_cells(np.exp(landscapes.field(rng, (40, 40), 4)), **domain) for _ in "ab")
    true = min_cost_flow(a - b, price, **domain)
    for budget in (None, 1, 7):
        solution = solve(a, b, domain=Grid(**domain), unbalanced=price, max_iter=budget, **ON_GRID)
        assert_brackets(solution, true)
        assert_feasible(solution, a - b, **domain)
        assert budget or solution.converged
        assert budget or solution.distance == pytest.approx(true, rel=1e-3)


@pytest.mark.parametrize(
    ("shape", "periodic"),
    [
        ((13, 18), True),
        ((2, 21), True),
        ((3, 20), (True, False)),
        ((7, 6, 9), (True, False, True)),
        ((9, 10, 5), False),
        ((12, 1, 11), (False, True, True)),
        ((1, 9, 14), True),
    ],
)
@pytest.mark.parametrize("parts", [("periodic",), ("periodic", "walls", "cost")])
def test_every_number_of_axes(shape, periodic, parts):
    domain = {name: rough(0, shape, periodic)[name] for name in parts}
    spacing = (1.0, 1.5, 0.75)[: len(shape)]
    a, b = masses(1, shape, **domain)
    true = min_cost_flow(a - b, spacing=spacing, **domain)
    for options in ({}, {"certify": True}, {"method": "exact"}, {"method": "proven"}):
        solution = solve(a, b, domain=Grid(**domain), spacing=spacing, **ON_GRID | options)
        assert solution.distance == pytest.approx(true, rel=1e-3)
        assert_brackets(solution, true)
        assert_feasible(solution, a - b, **domain)
        lower, upper = solution.bounds()
        assert not options or upper - lower <= 1.01e-3 * upper


@pytest.mark.parametrize("metric", ["euclidean", "chebyshev"])
def test_walls_in_three_dimensions_in_other_metrics(metric):
    domain = rough(0, (7, 6, 9), (True, False, True))
    a, b = masses(1, (7, 6, 9), **domain)
    solution = solve(a, b, domain=Grid(**domain), metric=metric)
    along_edges = min_cost_flow(a - b, **domain)
    assert along_edges / 3 < solution.distance < along_edges
    assert_feasible(solution, a - b, **domain)


def round_a_wall(n):
    """The distance and its closed form: all mass passes the wall's two corners."""
    walls = np.zeros((n, n), bool)
    walls[: 3 * n // 4, n // 2] = True
    a, b = (on_open_cells(blob((n, n), (n / 4, x * n), n / 32), walls) for x in (0.25, 0.8))
    y, x = np.indices((n, n))
    true = 1 + sum(
        (mass * np.hypot(y - (3 * n // 4 - 0.5), x - (n // 2 + side))).sum()
        for mass, side in ((a, -0.5), (b, 0.5))
    )
    return solve(a, b, domain=Grid(walls=walls)).distance, true


def refracted(n):
    """The distance, and by Fermat's principle that between the centres of the small blobs."""
    cost = np.where(np.indices((n, n))[0] < n // 2, 1.0, 2.0)
    a, b = (blob((n, n), (x * n - 0.5,) * 2, n / 64) for x in (0.15, 0.85))
    path = minimize_scalar(lambda x: np.hypot(0.35, x) + 2 * np.hypot(0.35, 0.7 - x))
    return solve(a, b, domain=Grid(cost=cost)).distance, n * path.fun


@pytest.mark.parametrize("case", [round_a_wall, refracted])
def test_euclidean_closed_forms(case):
    coarse, fine = (abs(value / true - 1) for value, true in map(case, (128, 512)))
    assert coarse < 0.02
    assert fine < max(coarse / 2, 1e-3)  # Below `tol`, the grid's error no longer shows.


@pytest.mark.parametrize("method", ["auto", "exact", "proven"])
@pytest.mark.parametrize("metric", ORDERS)
@pytest.mark.parametrize(
    ("shape", "periodic"), [((17, 22), True), ((16, 9), (True, False)), ((5, 8, 7), True)]
)
def test_points_with_wrapped_distances(shape, periodic, metric, method):
    a, b = scattered(0, shape, 9)
    options = {"domain": Grid(periodic=periodic), "metric": metric}
    solution = solve(a, b, method=method, **options)
    assert_optimal(solution, a, b, wrapped_costs(shape, periodic, order=ORDERS[metric]))
    assert_feasible(solution, a - b, periodic)
    if metric == "cityblock":
        assert np.abs(solution.flux).sum() == pytest.approx(solution.distance)
        between = solve(a, solution.interpolate(0.25), method="exact", **options)
        assert between.distance == pytest.approx(solution.distance / 4)


@pytest.mark.parametrize("metric", ORDERS)
@pytest.mark.parametrize("price", [None, 4.0])
def test_proven_on_a_dense_torus(metric, price):
    a, b = (on_open_cells(blob((27, 30), *x)) for x in (((3, 5), 4), ((22, 20), 5)))
    matrix = wrapped_costs(a.shape, True, order=ORDERS[metric])
    capped = np.minimum(matrix, 2 * (price or np.inf))
    true = ot.emd2(a.ravel(), b.ravel(), capped, numItermax=10**7)
    options = {"domain": Grid(periodic=True), "metric": metric, "unbalanced": price}
    solution = solve(a, b, method="proven", **options)
    assert solution.distance == pytest.approx(true, rel=1e-3)
    assert_brackets(solution, true)
    assert_feasible(solution, a - b, True)
    if price is None:
        assert_optimal(solution, a, b, matrix, tol=2e-3)


@pytest.mark.parametrize("method", ["auto", "exact", "proven"])
@pytest.mark.parametrize("shape", [(15, 18), (6, 5, 7)])
def test_points_along_shortest_paths(shape, method):
    domain = rough(2, shape, True)
    a, b = (on_open_cells(x, **domain) for x in scattered(1, shape, 8))
    solution = solve(a, b, domain=Grid(**domain), metric="cityblock", method=method)
    assert solution.method == method.replace("auto", "exact")
    assert_optimal(solution, a, b, path_costs(shape, **domain))
    assert_feasible(solution, a - b, **domain)


@pytest.mark.parametrize("method", ["prox-pdhg", "proven"])
def test_the_plan_of_a_dense_pair_goes_round_walls(method):
    domain = rough(2, (30, 28), (False, True))
    a, b = masses(1, (30, 28), **domain)
    solution = solve(a, b, domain=Grid(**domain), metric="cityblock", method=method, certify=True)
    plan = solution.plan().tocoo()
    cost = plan.data @ path_costs(a.shape, **domain)[plan.coords]
    assert cost == pytest.approx(min_cost_flow(a - b, **domain), rel=2e-3)
    np.testing.assert_allclose(plan.sum(axis=0), b.ravel(), atol=1e-10)


@pytest.mark.parametrize(
    ("metric", "method"),
    [*((metric, "prox-pdhg") for metric in ORDERS), ("cityblock", "exact"), ("chebyshev", "exact")],
)
def test_no_mass_slips_between_corners(metric, method):
    walls = np.eye(24, dtype=bool)
    a, b = points(walls.shape, (3, 4)), points(walls.shape, (4, 3))
    with pytest.raises(ValueError, match="2 regions"):
        solve(a, b, domain=Grid(walls=walls), metric=metric, method=method)
    walls[20:] = False
    solution = solve(a, b, domain=Grid(walls=walls), metric=metric, method=method)
    assert solution.distance > 2 * 16
    assert_feasible(solution, a - b, walls=walls)


def test_what_lies_on_walls_is_ignored():
    domain = rough(0, (14, 15))
    a, b = masses(0, (14, 15), **domain)
    clean = solve(a, b, domain=Grid(**domain)).distance
    for junk in (np.nan, -1.0, np.inf, 5.0):
        x, y, cost = (np.where(domain["walls"], junk, x) for x in (a, b, domain["cost"]))
        assert solve(x, y, domain=Grid(**domain | {"cost": cost})).distance == pytest.approx(clean)
    with pytest.raises(ValueError, match="NaN"):
        solve(np.where(domain["walls"], a, np.nan), b, domain=Grid(**domain))
    with pytest.raises(ValueError, match=r"mass|zero"):
        solve(1.0 * domain["walls"], b, domain=Grid(**domain))


@pytest.mark.parametrize("method", ["prox-pdhg", "exact", "proven"])
@pytest.mark.parametrize("shape", [(20, 23), (41,)])
def test_regions_that_balance(shape, method):
    walls = np.indices(shape)[-1] % 12 == 8
    left = np.indices(shape)[-1] < 8
    a, b = masses(0, shape, walls=walls)
    regions = (np.indices(shape)[-1] + 4) // 12
    b = (
        b
        * (np.bincount(regions.ravel(), a.ravel()) / np.bincount(regions.ravel(), b.ravel()))[
            regions
        ]
    )
    options = {"domain": Grid(walls=walls), "metric": "cityblock", "method": method}
    solution, true = solve(a, b, **options), min_cost_flow(a - b, walls=walls)
    assert solution.distance == pytest.approx(true, rel=1e-3)
    assert_brackets(solution, true)
    assert_feasible(solution, a - b, walls=walls)
    assert (solution.potential * (a - b)).sum() == pytest.approx(true, rel=2e-3)
    np.testing.assert_allclose(solution.plan().sum(axis=0), b.ravel(), atol=1e-10)
    single = solve(a.astype("float32"), b.astype("float32"), **options)
    assert single.distance == pytest.approx(true, rel=1e-3)
    with pytest.raises(ValueError, match="stranded"):
        solve(a, b * (1 + 1e-4 * left), **options)


def test_stranded_mass_is_counted():
    walls = np.indices((6, 11))[1] % 4 == 3
    a, b = (
        points((6, 11), (0, 0), (1, 1), (0, 5), (0, 9)),
        points((6, 11), (2, 2), (1, 4), (2, 5), (3, 9)),
    )
    with pytest.raises(
        ValueError, match=r"3 regions.* 2 of them.* 25% .*unbalanced.*largest_region"
    ):
        solve(a, b, domain=Grid(walls=walls))


@pytest.mark.parametrize("method", ["prox-pdhg", "exact", "proven"])
@pytest.mark.parametrize("price", [0.3, 3.0, 40.0, 1e6])
@pytest.mark.parametrize("shape", [(26, 30), (60,)])
def test_many_lakes_at_a_price(shape, price, method):
    domain = {"walls": np.random.default_rng(0).random(shape) < 0.4, "periodic": True}
    a, b = masses(0, shape, **domain)
    options = {"metric": "cityblock", "method": method, "unbalanced": price}
    solution = solve(a, b, domain=Grid(**domain), **options)
    true = min_cost_flow(a - b, price, **domain)
    assert solution.distance == pytest.approx(true, rel=1e-3)
    assert_brackets(solution, true)
    assert_feasible(solution, a - b, **domain)
    assert (solution.potential * (a - b)).sum() == pytest.approx(true, rel=2e-3)
    assert np.abs(solution.potential).max() <= price * 1.01
    paid = np.abs(solution.flux).sum() + price * (solution.created + solution.destroyed).sum()
    assert paid == pytest.approx(true, rel=0.05)


def test_the_largest_region_may_cross_the_seam():
    walls = np.isin(np.indices((5, 13))[1], (4, 10))
    for periodic, kept in ((False, range(5, 10)), (True, (0, 1, 2, 3, 11, 12))):
        domain = Grid(periodic, walls).largest_region()
        assert np.flatnonzero(~domain.walls[0]).tolist() == list(kept)
        a, b = pair(0, walls.shape)
        rho = on_open_cells(a, domain.walls) - on_open_cells(b, domain.walls)
        true = min_cost_flow(rho, periodic=periodic, walls=domain.walls)
        assert solve(a, b, domain=domain, metric="cityblock").distance == pytest.approx(true, 1e-3)


@pytest.mark.parametrize("price", [None, 3.0])
def test_a_single_open_cell(price):
    walls = np.arange(12).reshape(3, 4) != 5
    a, b = pair(0, (3, 4))
    value = solve(a, b, domain=Grid(walls=walls), unbalanced=price).distance
    assert value == pytest.approx((price or 0) * abs(a - b)[1, 1])
    value = solve([2.0], [1.0], domain=Grid(True, cost=[2.0]), unbalanced=price).distance
    assert value == pytest.approx(price or 0)


def test_a_warm_start_saves_iterations_and_another_domains_does_no_harm():
    domain = rough(0, (36, 40), True)
    a, b = masses(0, (36, 40), **domain)
    true, first = min_cost_flow(a - b, **domain), solve(a, b, domain=Grid(**domain), **ON_GRID)
    again = solve(a, b, domain=Grid(**domain), init=first, **ON_GRID)
    assert again.distance == pytest.approx(true, rel=1e-3)
    assert again.levels[-1].iterations < first.levels[-1].iterations
    for other in (None, Grid(**rough(1, (36, 40), True)), Grid(**domain | {"cost": None})):
        for method in ("prox-pdhg", "exact"):
            init = solve(a, b, domain=other, metric="cityblock", method=method)
            value = beckmann.distance(a, b, domain=Grid(**domain), init=init, **ON_GRID)
            assert value == pytest.approx(true, rel=1e-3)
