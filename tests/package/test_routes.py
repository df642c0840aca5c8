"""Each route to a number, once, on a blob that has moved by a known length.

`nox -s quick` runs this file. Most tests name the NumPy backend, which has nothing to compile.
"""

import json

import numpy as np
import pytest

import beckmann
from beckmann._cli import main
from oracles import blob, points

SHAPE = 40, 44
A, B, C = (blob(SHAPE, (14 + 3 * step, 14 + 4 * step), 3) for step in range(3))
"""Each blob lies 3 rows and 4 columns beyond the last, so at a Euclidean distance of 5."""
LENGTHS = 5 * abs(np.subtract.outer(range(3), range(3)))


def about(expected, tol=1e-3):
    return pytest.approx(expected, rel=tol)


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_solve_with_bounds_and_a_plan(backend):
    solution = beckmann.solve(A, B, backend=backend)
    lower, upper = solution.bounds()
    assert (solution.method, solution.backend) == ("prox-pdhg", backend)
    assert lower <= solution.distance == about(5)
    assert solution.distance <= upper
    np.testing.assert_allclose(solution.plan().sum(axis=0), B.ravel() / B.sum(), atol=1e-9)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"metric": "cityblock", "certify": True}, 7),
        ({"metric": "chebyshev", "spacing": 2}, 8),
        ({"method": "pdhg"}, 5),
        ({"method": "proven"}, 5),
        ({"method": "exact", "metric": "cityblock"}, 7),
        ({"rule": beckmann.PaperRule(1e-7), "metric": "cityblock"}, 7),
        ({"unbalanced": 100.0}, 5 * A.sum()),
        ({"partial": True}, 5),
        ({"domain": beckmann.Grid(cost=np.full(SHAPE, 3), walls=points(SHAPE, (39, 0)) > 0)}, 15),
    ],
    ids=lambda x: "-".join(x) if isinstance(x, dict) else f"{x:.0f}",
)
def test_methods_balances_and_domains(options, expected):
    a, b = A.copy(), B * (A.sum() / B.sum())
    a[39, 0] = b[39, 0] = 0  # One domain has a wall there.
    assert beckmann.distance(a, b, backend="numpy", **options) == about(expected)


def test_a_move_across_the_seam_of_a_periodic_grid():
    a, b = (np.roll(x**2, -16, axis=(0, 1)) for x in (A, B))
    assert beckmann.distance(a, b, domain=beckmann.Grid(periodic=True), backend="numpy") == about(5)


def test_the_sphere():
    sphere = beckmann.Sphere(np.arange(40) - 20, np.arange(44), radius=180 / np.pi)
    north = np.roll(A, 6, axis=0)
    assert beckmann.distance(A, north, domain=sphere, backend="numpy") == about(6)


def test_a_line_in_closed_form():
    assert beckmann.distance([1, 0, 0], [0, 1, 1], backend="numpy") == about(1.5, 1e-12)


def test_a_warm_start():
    first = beckmann.solve(A, B, backend="numpy")
    assert beckmann.distance(A, C, init=first, backend="numpy") == about(10)


def test_the_coarse_ending():
    a, b = (blob((256, 256), centre, 14) for centre in ((80, 70), (170, 190)))
    seen = []
    assert beckmann.distance(a, b, backend="numpy", callback=seen.append) == about(150)
    assert max(progress.shape for progress in seen) < a.shape


def test_files_that_are_read_in_chunks(tmp_path):
    for name, (row, column) in {"a": (1300, 1200), "b": (2500, 2800)}.items():
        profiles = (np.float32(blob((4096,), (centre,), 250)) for centre in (row, column))
        np.save(tmp_path / name, np.outer(*profiles))
    a, b = (np.load(tmp_path / f"{name}.npy", mmap_mode="r") for name in "ab")
    seen = []
    assert beckmann.distance(a, b, backend="numpy", callback=seen.append) == about(2000)
    assert (seen[0].level, seen[0].shape) == (0, a.shape)  # Reading reports as level 0.


@pytest.mark.parametrize(("count", "method"), [(50, "exact"), (30_000, "prox-pdhg")])
def test_points(count, method):
    places = np.random.default_rng(0).normal(size=(count, 2))
    a, b = beckmann.Points(places), beckmann.Points(np.add(places, [3, 4]))
    solution = beckmann.solve(a, b, backend="numpy")
    assert (solution.distance, solution.method) == (about(5), method)


def test_collections():
    stack = np.array([A, B, C])
    assert beckmann.distance(stack, A, ndim=2, backend="numpy") == about(LENGTHS[0])
    assert beckmann.pairwise(stack, backend="numpy") == about(LENGTHS)
    distances, indices = beckmann.nearest(stack[:1], stack[:0:-1], backend="numpy")
    assert (distances.item(), indices.item()) == (about(5), 1)
    centre = beckmann.barycenter(stack, backend="numpy")
    assert beckmann.distance(stack, centre, ndim=2, backend="numpy").sum() == about(10, 2e-3)


def test_the_command(tmp_path, capsys):
    files = [str(tmp_path / f"{name}.npy") for name in "abc"]
    for file, image in zip(files, (A, B, C), strict=True):
        np.save(file, image)
    assert main(["distance", *files[:2], "--json", "--backend", "numpy"]) == 0
    assert json.loads(capsys.readouterr().out)["distance"] == about(5)
    assert main(["pairwise", *files, "--backend", "numpy"]) == 0
    rows = capsys.readouterr().out.splitlines()[1:]
    assert np.loadtxt(rows, delimiter=",", usecols=(1, 2, 3)) == about(LENGTHS)
