"""Scattered points, against POT and known shifts."""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import ot
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.distance import cdist
from scipy.stats import wasserstein_distance

import beckmann
from beckmann import Points, distance, pairwise, solve
from beckmann._cli import main
from beckmann._engine import binned
from libraries import METRICS

RNG = np.random.default_rng(0)
X, Y = RNG.random((2, 300, 3))
U, V = (x / x.sum() for x in RNG.random((2, 300)))
KM_PER_DEGREE = 6371.0088 * np.pi / 180


def great_circles(first, second):
    (lon, lat), (other_lon, other_lat) = np.radians(first.T)[..., None], np.radians(second.T)
    cosine = np.sin(lat) * np.sin(other_lat)
    cosine += np.cos(lat) * np.cos(other_lat) * np.cos(lon - other_lon)
    return np.degrees(np.arccos(cosine)) * KM_PER_DEGREE


@pytest.mark.parametrize(("ndim", "metric"), [*zip((2, 3, 2, 1), METRICS * 2, strict=False)])
def test_few_points_are_exact(ndim, metric):
    x, y = X[:, :ndim], Y[:250, :ndim]
    s, costs = solve(Points(x, 3 * U), Points(y), metric=metric), cdist(x, y, metric)
    right, plan = ot.emd2(U, [], costs), s.plan().toarray()
    assert s.method == "exact"
    assert [s.distance, *s.bounds(), (plan * costs).sum()] == pytest.approx([right] * 4, rel=1e-9)
    np.testing.assert_allclose([*plan.sum(1), *plan.sum(0)], [*U, *[1 / 250] * 250], atol=1e-12)
    assert pickle.loads(pickle.dumps(s)).distance == s.distance


def test_repeated_and_shared_points():
    x, y = RNG.integers(0, 4, (2, 40, 2))
    s = solve(Points(x), Points(y))
    assert s.distance == pytest.approx(ot.emd2([], [], cdist(x, y)))
    np.testing.assert_allclose([s.plan().sum(0), s.plan().sum(1)], 1 / 40)
    many, weights = RNG.random((5000, 2)), RNG.random(5000)
    assert distance(Points(many, weights), Points(many[::-1], 3 * weights[::-1])) == 0


def test_many_samples_on_a_line():
    u, v = RNG.normal(size=20_000), RNG.random(30_000)
    assert distance(Points(u), Points(v)) == pytest.approx(wasserstein_distance(u, v))


@pytest.mark.parametrize("price", [0.05, 1e9])
def test_a_price(price):
    costs = np.pad(cdist(X[:40], Y[:50]), (0, 1), constant_values=min(price, 9))
    costs[-1, -1] = 0
    right = ot.emd2([*[1.0] * 40, 50], [*[1.0] * 50, 40], costs) + 10 * max(price - 9, 0)
    found = distance(Points(X[:40]), Points(Y[:50]), unbalanced=price)
    assert found == pytest.approx(right, rel=1e-12)


def test_on_the_sphere():
    x, y = (own[:60, :2] * [720, 180] - [360, 90] for own in (X, Y))
    found = distance(*(Points.on_sphere(lat=own[:, 1], lon=own[:, 0]) for own in (x, y)))
    assert found == pytest.approx(ot.emd2([], [], great_circles(x, y)))
    with pytest.warns(UserWarning, match="on_sphere"):
        distance(Points(x, unit="deg"), Points(y, unit="degrees"))


def test_against_a_labelled_grid():
    y, x, values = np.arange(7.0)[::-1] * 100, np.arange(9.0) * 300, RNG.random((7, 9))
    axes = {name: (name, own, {"units": "m"}) for name, own in (("y", y), ("x", x))}
    grid, places = xr.DataArray(values, axes), np.dstack(np.meshgrid(x, y)).reshape(-1, 2)
    right = ot.emd2([], values.ravel() / values.sum(), cdist(X[:20, :2], places / 1000))
    for own in grid, grid.T, beckmann.read(grid):
        assert distance(Points(X[:20, :2], unit="km"), own) == pytest.approx(right)


def test_against_a_map_of_densities():
    rain = xr.DataArray([[0.0, 1], [0, 1]], {"lat": [0.0, 60], "lon": [170.0, 180]})
    sphere = beckmann.Sphere.of(rain, density=True)
    south, north = np.diff(np.sin(np.radians([-30, 30, 90])))
    found = distance(Points.on_sphere(0, -180), rain, domain=sphere)
    assert found == pytest.approx(60 * KM_PER_DEGREE * north / (north + south))


@pytest.mark.parametrize("metric", METRICS)
def test_many_points_settle_on_a_grid(metric):
    x = RNG.normal(size=(30_000, 2))
    s = solve(Points(x), Points(x + [0.9, 1.2]), metric=metric)  # noqa: RUF005
    right = cdist([[0, 0]], [[0.9, 1.2]], metric).item()
    assert (s.method, s.converged) == ("prox-pdhg", True)
    assert s.distance == pytest.approx(right, rel=1e-3)


@pytest.mark.parametrize("metric", METRICS)
def test_many_points_settle_on_a_grid_in_3d(metric):
    """The cloud and its move differ along each axis, so that a mix-up of axes would show."""
    x, move = np.random.default_rng(1).normal(size=(30_000, 3)) * [1, 0.7, 0.5], [0.6, -0.9, 1.8]
    s = solve(Points(x), Points(x + move), metric=metric, tol=1e-2, backend="numpy")
    right = cdist([[0, 0, 0]], [move], metric).item()
    lower, upper = s.bounds()
    assert (s.method, s.converged, len(s.levels[-1].shape)) == ("prox-pdhg", True, 3)
    assert s.distance == pytest.approx(right, rel=1e-2)
    assert 0.7 * right < lower <= right <= upper < 1.3 * right


def test_a_weighted_cloud_that_is_stretched_in_3d():
    """A map that keeps the order along each axis is optimal for the cityblock cost."""
    rng = np.random.default_rng(2)
    x = rng.normal(size=(30_000, 3))
    y, weights = x * [1.5, 0.5, 1] + [0.5, 0, -1], np.exp(x[:, 0] / 2) * rng.random(len(x))
    s = solve(Points(x, weights), Points(y, weights), metric="cityblock", tol=1e-2, backend="numpy")
    assert (s.method, s.converged) == ("prox-pdhg", True)
    assert s.distance == pytest.approx(np.average(abs(x - y).sum(1), weights=weights), rel=1e-2)


@pytest.mark.parametrize("spread", [8, 200])
def test_many_points_on_the_sphere(spread):
    lat, lon = RNG.uniform(30, 60, 30_000), RNG.normal(180, spread, 30_000)
    found = distance(Points.on_sphere(lat, lon), Points.on_sphere(lat - 25, lon - 360))
    assert found == pytest.approx(25 * KM_PER_DEGREE, rel=1e-3)


def test_what_no_grid_sees_is_no_silent_miss(monkeypatch):
    """Two rings about one centre, far within a cell, look alike on every grid."""
    monkeypatch.setattr(binned, "QUICK_CELLS", 2**13)
    monkeypatch.setattr(binned, "MAX_CELLS", 2**14)
    ring = np.exp(2j * np.pi * np.arange(100) / 100).view(float).reshape(-1, 2)
    a, b = (
        Points([*(0.4 + ring * size), [0, 0], [1, end]]) for size, end in ((1e-4, 1), (2e-3, 0))
    )
    with pytest.warns(beckmann.ConvergenceWarning, match="lies between"):
        s = solve(a, b, method="prox-pdhg")
    lower, upper = s.bounds()
    assert lower < distance(a, b) < upper
    assert distance(a, b) > 1.1 * s.distance


def test_named_columns():
    assert Points(pd.DataFrame({"Y": [1], "X": [2]})).coordinates.tolist() == [[2, 1]]


def test_pairwise():
    clouds = [Points(X[k : 20 + 2 * k]) for k in range(3)]
    right = [[distance(a, b) for b in clouds] for a in clouds]
    np.testing.assert_allclose(pairwise(clouds), right)
    np.testing.assert_allclose(pairwise(clouds[:1], clouds), right[:1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Points(X.T), "one row for each point"),
        (lambda: Points(X, U[1:]), "each of the 300"),
        (lambda: Points([[0, np.nan]]), "coordinates contains NaN"),
        (lambda: Points(pd.DataFrame({"Lat": [1], "Lon": [2]})), "on_sphere"),
        (lambda: distance(Points(X * 1e-200), Points(Y * 1e-200)), "another unit"),
        (lambda: Points.on_sphere(120, 30), "swapped"),
        (lambda: distance(Points(X, -U), Points(Y)), "a has negative values"),
        (lambda: distance(Points(X), Points(Y[:, :2])), "b has 2 coordinates"),
        (lambda: distance(Points(X), Points(Y[1:]), normalize=False), "equal masses"),
        (lambda: distance(Points(X), np.ones((4, 4, 4))), "b does not say where"),
        (lambda: distance(Points(X), Points(Y), spacing=2), "spacing= is for grids"),
        (lambda: distance(Points.on_sphere(1, 2), Points([[1, 2]])), "b is in no known unit"),
        (lambda: solve(Points(X[:2]), Points(Y[:2])).flux, "needs the solution of a grid"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, north in ("a", 0), ("b", 3), ("c", 10):
        lat, lon, mass = 40 * X[:50, 0] + north, 90 * X[:50, 1], U[:50]
        pd.DataFrame({"lat": lat, "lon": lon, "mass": mass}).to_csv(f"{name}.csv", index=False)
        pd.DataFrame({"x (m)": lat, "y (m)": lon}).to_csv(f"{name}.txt", index=False)
    assert main(["distance", "a.csv", "b.csv", "--sphere", "--json", "--bounds"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert [report["distance"], *report["bounds"]] == pytest.approx([3 * KM_PER_DEGREE] * 3)
    assert (report["unit"], report["points"]) == ("km", [50, 50])
    assert main(["distance", "a.txt", "b.txt", "--unit", "cm"]) == 0
    assert "300 cm" in capsys.readouterr().out
    assert main(["pairwise", "a.txt", "b.txt", "c.txt", "-o", "m.csv"]) == 0
    np.testing.assert_allclose(pd.read_csv("m.csv", index_col=0).iloc[0], [0, 3, 10])
    assert main(["distance", "a.txt", "b.txt", "--plot", "p.png"]) == 1
    assert "a.txt lists points" in capsys.readouterr().err
    assert not Path("p.png").exists()


def test_the_gaps_of_a_line():
    gaps = RNG.random(299)
    places = np.cumsum([0, *gaps])
    right = wasserstein_distance(places, places, U, V)
    assert distance(U, V, spacing=gaps) == pytest.approx(right)
    assert pairwise([U, V], spacing=gaps)[0, 1] == pytest.approx(right)
    with pytest.raises(ValueError, match="the 299 gaps"):
        distance(U, V, spacing=gaps[1:])


@pytest.mark.parametrize("far", [1e6, 1e15, 1e20, 1e30])
@pytest.mark.parametrize("count", [10, 200, 500])
def test_a_far_outlier_gives_the_right_value_or_a_warning(far, count):
    a, b = np.random.default_rng(count).random((2, count, 2))
    true = (beckmann.distance(Points(a), Points(b)) * count + 1) / (count + 1)
    with warnings.catch_warnings(record=True, action="always") as caught:
        s = beckmann.solve(Points(np.r_[a, [[far, 0]]]), Points(np.r_[b, [[far, 1]]]))
    assert s.converged == (not caught) == (far == 1e6)
    assert all("precision ran out" in str(x.message) for x in caught)
    assert s.bounds()[0] <= true <= s.bounds()[1]
    assert not s.converged or s.distance == pytest.approx(true, rel=1e-6)


def test_points_on_a_grid_are_not_called_exact():
    a, b = np.random.default_rng(0).random((2, 8000, 2))
    a[0] = 1e4
    with pytest.warns(beckmann.ConvergenceWarning):
        assert beckmann.solve(Points(a), Points(b + 0.3)).method == "binned"
