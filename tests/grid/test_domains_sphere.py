"""Distances on the sphere, against POT with great-circle costs."""

import numpy as np
import pytest

from beckmann import Sphere, solve
from landscapes import cap, great_circle_distance, on_open_cells, outflow, unit_vectors
from oracles import points, scattered

LON = np.arange(0, 360, 3.0)
CENTRED = np.arange(-88.5, 90, 3)
LATS = {
    "centred": CENTRED,
    "falling from a pole": np.arange(90, -91, -3.0),
    "uneven": CENTRED + 4 * np.sin(np.radians(2 * CENTRED)),
}
PLACES = {"pole": ((72, 10), (66, 185)), "seam": ((10, 350), (-20, 25))}


@pytest.mark.parametrize("rows", LATS)
@pytest.mark.parametrize("over", PLACES)
def test_against_great_circles(rows, over):
    lat = LATS[rows]
    a, b = (cap(lat, LON, centre, 6) for centre in PLACES[over])
    solution = solve(a, b, domain=Sphere(lat, LON), method="prox-pdhg")
    assert solution.distance == pytest.approx(great_circle_distance(a - b, lat, LON), rel=3e-3)
    np.testing.assert_allclose(outflow(solution.flux), a - b, atol=1e-11)
    assert (solution.potential * (a - b)).sum() == pytest.approx(solution.distance, rel=2e-3)
    lower, upper = solution.bounds()
    assert 0.9 * upper < lower <= solution.distance <= upper


@pytest.mark.parametrize("method", ["prox-pdhg", "exact", "proven"])
def test_a_region_across_the_seam_with_falling_longitudes(method):
    lat, lon = np.arange(20, 71, 2.0), np.arange(40, -41, -2.0) % 360
    a, b = cap(lat, lon, (40, 345), 4), cap(lat, lon, (52, 20), 4)
    solution = solve(a, b, domain=Sphere(lat, lon, radius=2), method=method)
    assert solution.distance == pytest.approx(great_circle_distance(a - b, lat, lon, 2), rel=3e-3)
    np.testing.assert_allclose(outflow(solution.flux), a - b, atol=1e-11)
    assert not solution.flux[1, :, -1].any()


def test_a_density_is_weighted_by_area():
    a, b = (cap(CENTRED, LON, centre, 5) for centre in ((70, 0), (20, 40)))
    bands = np.diff(np.sin(np.radians(np.arange(-90, 91, 3))))[:, None]
    areas = bands * np.radians(3) * 10**2
    domain = Sphere(CENTRED, LON, radius=10, density=True)
    true = great_circle_distance(a - b, CENTRED, LON, 10)
    for normalize, mass in ((True, 1), (False, 7)):
        value = solve(7 * a / areas, 7 * b / areas, domain=domain, normalize=normalize).distance
        assert value == pytest.approx(mass * true, rel=3e-3)


def test_walls_and_cost():
    a, b = (cap(CENTRED, LON, (0, lon), 4) for lon in (330, 30))
    direct = great_circle_distance(a - b, CENTRED, LON)
    doubled = solve(a, b, domain=Sphere(CENTRED, LON, cost=np.full(a.shape, 2.0)))
    assert doubled.distance == pytest.approx(2 * direct, rel=3e-3)
    banded = np.where(np.abs(LON - 180) > 172, 3.0, 1.0) + 0 * a  # Five columns, 15 degrees.
    value = solve(a, b, domain=Sphere(CENTRED, LON, cost=banded)).distance
    assert value == pytest.approx(direct * (60 + 2 * 15) / 60, rel=0.01)

    walls = (LON == 0) & (CENTRED < 45)[:, None] | (CENTRED < -60)[:, None]
    corner, vectors = unit_vectors([45], [-1.5, 1.5])[0], unit_vectors(CENTRED, LON)
    true = np.arccos(corner[0] @ corner[1]) + sum(
        (x * np.arccos(vectors @ end)).sum() for x, end in zip((a, b), corner, strict=True)
    )
    solution = solve(a, b, domain=Sphere(CENTRED, LON, walls=walls, radius=1))
    assert solution.distance == pytest.approx(true, rel=0.04)
    assert not solution.flux[:, walls].any()
    np.testing.assert_allclose(outflow(solution.flux), a - b, atol=1e-11)


@pytest.mark.parametrize("method", ["auto", "exact", "proven"])
@pytest.mark.parametrize("lat", [np.arange(-85, 90, 10), np.arange(90, -91, -10)])
@pytest.mark.parametrize("count", [12, 600])
def test_points(lat, method, count):
    lon = np.arange(-180, 180, 10)
    a, b = scattered(0, (len(lat), len(lon)), count if method != "auto" else 3)
    solution = solve(a, b, domain=Sphere(lat, lon, radius=1), method=method)
    true, tol = great_circle_distance(a - b, lat, lon, 1), 1e-3 if method == "proven" else 1e-6
    vectors = unit_vectors(lat, lon).reshape(-1, 3)
    matrix = np.arccos((vectors @ vectors.T).clip(-1, 1))
    potential, plan = solution.potential.ravel(), solution.plan().tocoo()
    assert solution.distance == pytest.approx(true, rel=tol)
    assert potential @ (a - b).ravel() == pytest.approx(true, rel=tol)
    assert plan.data @ matrix[plan.coords] == pytest.approx(true, rel=tol)
    assert (potential[:, None] - potential <= matrix + 1e-6).all()
    np.testing.assert_allclose(outflow(solution.flux), a - b, atol=1e-11)


def test_mass_travels_along_the_great_circle():
    lat, lon = np.arange(-90, 91, 1.0), np.arange(0, 360, 1.0)
    a, b = (points((181, 360), (150, column)) for column in (345, 15))
    solution = solve(a, b, domain=Sphere(lat, lon, radius=180 / np.pi))
    assert solution.distance == pytest.approx(14.87, abs=0.01)
    vectors = unit_vectors(lat, lon)
    value, middle = (np.tensordot(x, vectors) for x in (solution.interpolate(0.5), a + b))
    np.testing.assert_allclose(value, middle / np.linalg.norm(middle), atol=1e-3)


@pytest.mark.parametrize("price", [500.0, 1e7])
@pytest.mark.parametrize("method", ["prox-pdhg", "exact"])
def test_a_price_is_in_the_unit_of_the_radius(price, method):
    a, b = (on_open_cells(cap(CENTRED, LON, (0, lon), 4)) for lon in (320, 40))
    value = solve(a, b, domain=Sphere(CENTRED, LON), unbalanced=price, method=method).distance
    true = min(2 * price, great_circle_distance(a - b, CENTRED, LON))
    assert value == pytest.approx(true, rel=3e-3)
