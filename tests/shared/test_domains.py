"""Domains on every backend. All share one small shape, since JAX compiles each."""

import numpy as np
import pytest

from beckmann import Grid, Sphere
from landscapes import cap, great_circle_distance, min_cost_flow, on_open_cells, outflow, rough
from oracles import pair

SHAPE = 9, 12
ROUGH = rough(0, SHAPE, (False, True))
WALLS = ROUGH["walls"]


@pytest.mark.parametrize(
    ("method", "dtype"), [("prox-pdhg", "float64"), ("prox-pdhg", "float32"), ("exact", "float64")]
)
def test_a_batch_with_walls_cost_and_a_seam(lib, method, dtype):
    a, b = (np.array([on_open_cells(own, WALLS) for own in x]) for x in pair(0, (2, *SHAPE)))
    options = {"domain": Grid(**ROUGH), "metric": "cityblock", "method": method, "ndim": 2}
    solution = lib.solve(np.where(WALLS, np.nan, a), b, dtype, **options)
    true = np.array([min_cost_flow(rho, **ROUGH) for rho in a - b])
    found, flux, potential = map(lib.numpy, (solution.distance, solution.flux, solution.potential))
    lower, upper = lib.bounds(solution)
    assert found.dtype == flux.dtype == potential.dtype == dtype
    np.testing.assert_allclose(found, true, rtol=1e-3)
    np.testing.assert_allclose((potential * (a - b)).sum(axis=(1, 2)), true, rtol=2e-3)
    assert ((lower <= true * (1 + 1e-9)) & (true <= upper * (1 + 1e-9))).all()
    np.testing.assert_allclose([outflow(x) for x in flux], a - b, atol=1e-6)
    assert not flux[..., WALLS].any()


def test_regions_at_a_price(lib):
    domain = {"walls": np.indices(SHAPE)[1] % 6 == 2, "periodic": True}
    a, b = (on_open_cells(x, **domain) for x in pair(1, SHAPE))
    options = {"metric": "cityblock", "method": "prox-pdhg", "unbalanced": 50.0}
    solution = lib.solve(a, b, domain=Grid(**domain), **options)
    true = min_cost_flow(a - b, 50.0, **domain)
    assert lib.numpy(solution.distance) == pytest.approx(true, rel=1e-3)
    assert (lib.numpy(solution.potential) * (a - b)).sum() == pytest.approx(true, rel=2e-3)
    made = lib.numpy(solution.created) - lib.numpy(solution.destroyed)
    np.testing.assert_allclose(outflow(lib.numpy(solution.flux)), a - b + made, atol=1e-11)
    with pytest.raises(ValueError, match="2 regions"):
        lib.solve(a, b, domain=Grid(**domain))


def test_a_circle(lib):
    solution = lib.solve(*np.eye(24)[[23, 0]], domain=Grid(periodic=True))
    assert lib.numpy(solution.distance) == pytest.approx(1)
    assert lib.numpy(solution.flux)[0, -1] == pytest.approx(1)
    assert lib.numpy(solution.potential)[[23, 0]] @ [1, -1] == pytest.approx(1)


def test_the_sphere(lib):
    pytest.importorskip("ot")
    lat, lon = np.linspace(-80, 80, 9), np.arange(0, 360, 30)
    a, b = cap(lat, lon, (40, 300), 25), cap(lat, lon, (-20, 30), 25)
    solution = lib.solve(a, b, domain=Sphere(lat, lon), method="prox-pdhg")
    true = great_circle_distance(a - b, lat, lon)
    assert lib.numpy(solution.distance) == pytest.approx(true, rel=0.03)
    np.testing.assert_allclose(outflow(lib.numpy(solution.flux)), a - b, atol=1e-11)
