"""`tol` means `tol`, on inputs whose distance is known without the package."""

import warnings

import numpy as np
import pytest

import accuracy_problems
import beckmann
import domains
import fit_constants
import products
from beckmann import Grid, distance, solve
from landscapes import network_flow
from oracles import blob, pair

CITYBLOCK = {"metric": "cityblock", "method": "prox-pdhg"}
KNOWN_WORST_CASES = accuracy_problems.HARD_ON_ONE_LEVEL + accuracy_problems.HARD_ON_TERRAIN


@pytest.mark.parametrize("make", KNOWN_WORST_CASES)
def test_worst_cases_with_a_known_distance(make):
    """Among them are stripes, mass on a single column, and a faint detour round a wall."""
    a, b, options, right, tol = make()
    options = options | {"method": "prox-pdhg", "tol": tol}
    assert solve(a, b, **options).distance == pytest.approx(right, rel=tol)
    if "domain" not in options:  # Then `distance` may end on a coarse level.
        assert distance(a, b, **options) == pytest.approx(right, rel=tol)


def test_the_fitting_script_records_the_terms_that_the_solvers_weigh():
    """It reaches into the solvers, so it could go blind without failing."""
    problem = accuracy_problems.HARD_ON_ONE_LEVEL[0]()
    right = fit_constants.reference(problem)
    (checks,) = fit_constants.record_checks(problem, right)
    assert checks.terms[0].any()
    assert checks.errors[-1] < problem.tol
    endings = list(fit_constants.record_endings(problem, right))
    assert len(endings) > len(fit_constants.ENDING_TOLERANCES)
    assert all(ending.terms["detail"] > 0 for ending in endings)


@pytest.mark.parametrize("key", [(kind, 5, k) for kind in products.KINDS for k in range(4)])
def test_products_of_lines(key):
    a, b, options, right = products.case(*key, longest=200)
    assert distance(a, b, **options) == pytest.approx(right, rel=1e-3, abs=1e-9)


@pytest.mark.parametrize("tol", [1e-4, 1e-5])
@pytest.mark.parametrize("kind", ["box", "one axis", "periodic"])
def test_products_of_lines_at_a_tight_tolerance(kind, tol):
    for a, b, options, right in products.cases(kind, 6, 4, longest=60):
        found = distance(a, b, tol=tol, method="prox-pdhg", **options)
        assert found == pytest.approx(right, rel=tol)


@pytest.mark.parametrize(
    "key",
    [("barrier", 0, 23), ("pores", 0, 21), ("volume", 0, 11), ("layers", 0, 12), ("pores", 1, 87)]
    + [("maze", 1, 30), ("coast", 1, 10), ("thin_wall", 3, 47), ("speckles", 5, 10)]
    + [(kind, 0, k) for k, kind in enumerate(domains.KINDS)],
)
def test_walls_and_costs_against_min_cost_flow(key):
    a, b, domain, options = domains.case(*key)
    right = network_flow(a - b, options.get("unbalanced"), spacing=options["spacing"], **domain)
    for tol in 1e-2, 3e-3, 1e-3:
        found = solve(a, b, domain=Grid(**domain), tol=tol, **CITYBLOCK, **options)
        assert found.distance == pytest.approx(right, rel=tol)
    assert found.levels[-1].iterations < 500


@pytest.mark.parametrize("key", [("volume", 0, 11), ("volume", 0, 17), ("hills", 2, 15)])
def test_points_on_rough_ground(key):
    """The potential drifts in patterns that the corners miss, long after it seems settled."""
    a, b, domain, options = domains.case(*key)
    lower, upper = solve(a, b, domain=Grid(**domain), tol=1e-5, **options).bounds()
    assert upper - lower < 1e-3 * lower
    for tol in 3e-3, 1e-3:
        found = distance(a, b, domain=Grid(**domain), tol=tol, **options)
        assert lower * (1 - tol) < found < upper * (1 + tol)


class TestBarrier:
    y, x = np.mgrid[:64, :64]
    barrier = (x == 32) & (y >= 2)
    a, b = (blob((64, 64), (32, c), 4) * (abs(np.arange(64) - c) < 12) for c in (14, 50))

    @pytest.mark.parametrize("metric", ["cityblock", "euclidean"])
    @pytest.mark.parametrize("cost", [1e4, 1e8])
    def test_is_as_quick_as_walls(self, cost, metric):
        domains = Grid(walls=self.barrier), Grid(cost=np.where(self.barrier, cost, 1.0))
        walled, dear = (
            solve(self.a, self.b, domain=own, metric=metric, method="prox-pdhg") for own in domains
        )
        assert dear.distance == pytest.approx(walled.distance, rel=2e-3)
        assert dear.levels[-1].iterations <= 3 * walled.levels[-1].iterations

    @pytest.mark.parametrize("why", ["no gap", "mass on it", "cheaper than the way round"])
    def test_is_paid_for(self, why):
        barrier = self.x == 32 if why == "no gap" else self.barrier
        cost = np.where(barrier, 40.0 if why.startswith("cheaper") else 400.0, 1.0)
        a, b = (x / x.sum() for x in (self.a + 0.2 * barrier * (why == "mass on it"), self.b))
        found = distance(a, b, domain=Grid(cost=cost), **CITYBLOCK)
        assert found == pytest.approx(network_flow(a - b, cost=cost), rel=1e-3)


@pytest.mark.parametrize("shape", [(40,), (20, 21)])
@pytest.mark.parametrize(
    "offset", [np.int64(2**52), np.int64(2**62), np.uint64(3 * 2**62)], ids=str
)
def test_integers_with_a_large_offset(offset, shape):
    x, y = np.random.default_rng(0).integers(0, 100, (2, *shape))
    a, b = (own.astype(offset.dtype) + offset for own in (x, y))
    rho = x - y - (x - y).mean()
    right = distance(rho.clip(0), (-rho).clip(0), normalize=False, **CITYBLOCK)
    assert distance(a, b, **CITYBLOCK) * float(offset) * a.size == pytest.approx(right, rel=1e-6)
    assert distance(a, b, unbalanced=3) == pytest.approx(distance(x, y, unbalanced=3), rel=1e-9)
    assert distance(a, a) == 0


@pytest.mark.parametrize("proof", [{"certify": True}, {"method": "proven"}])
def test_inputs_one_ulp_apart_are_proven(proof):
    a, side = 1 + pair(0, (40, 40))[0], np.random.default_rng(1).choice([-1, 1], (40, 40))
    s = solve(a, np.nextafter(a, a + side), metric="cityblock", max_iter=1000, **proof)
    rho = side.mean() * a / a.mean() - side
    assert s.distance == pytest.approx(network_flow(rho / 1600) * 1600 * 2**-52 / a.sum(), rel=1e-3)


@pytest.mark.parametrize("proof", [{"certify": True}, {"method": "proven"}])
def test_a_proof_that_rounding_rules_out_ends_soon(proof):
    a, noise = pair(0, (40, 40))
    with pytest.warns(beckmann.ConvergenceWarning, match="rounding alone") as caught:
        s = solve(a, 3 * a * (1 + 1e-10 * noise), metric="cityblock", **proof)
    assert "max_iter" not in str(caught[0].message)
    assert not s.converged
    assert s.levels[-1].iterations < 500


def test_short_moves_are_told_of_in_python():
    start, options = blob((64, 64), (20, 20), 2), {"method": "prox-pdhg", "tol": 5e-4}
    near, far = (np.roll(start, (k, k // 2), (0, 1)) for k in (2, 24))
    assert "true distance may differ" in repr(beckmann.solve(start, near, method="prox-pdhg"))
    for call in beckmann.solve, beckmann.distance, lambda *x, **k: beckmann.pairwise(x, **k):
        with pytest.warns(beckmann.ResolutionWarning, match="method='proven'"):
            call(start, near, **options)
    with warnings.catch_warnings(action="error"):
        beckmann.solve(start, near, method="prox-pdhg")
        assert "differ" not in repr(beckmann.solve(start, far, **options))
        assert "differ" not in repr(beckmann.solve(start, near, metric="cityblock", **options))
