"""`distance`, `pairwise` and the command may end on a coarse level, and stay within `tol`."""

import json
import tracemalloc
from functools import cache, reduce

import numpy as np
import pytest

import accuracy_problems
import beckmann
from beckmann._cli import main
from beckmann._collections import blocks
from beckmann_backends.numpy import NumpyBackend
from libraries import METRICS
from oracles import on_a_line

SHAPE, TOL = (256, 256), 3e-3


def cloud(shape, centre, width=0.08):
    offsets = ((np.arange(n) + 0.5) / n - c for n, c in zip(shape, centre, strict=True))
    return outer(*(np.exp(-(x**2) / (2 * width**2)) for x in offsets))


def outer(*lines):
    return reduce(np.multiply.outer, lines)


def smooth(shape=SHAPE):
    ndim = len(shape)
    return cloud(shape, (0.3, 0.25, 0.2)[:ndim]), cloud(shape, (0.65, 0.7, 0.8)[:ndim], 0.1)


def rough(seed=0):
    return np.random.default_rng(seed).random((2, *SHAPE))


A, B = smooth()


@cache
def tight_distance():
    return beckmann.solve(A, B, tol=3e-4).distance


def traced(a, b, tol=TOL, **options):
    """The distance, and whether it came without a look at the finest grid."""
    seen = []
    found = beckmann.distance(a, b, tol=tol, callback=seen.append, **options)
    cells = np.prod(a.shape[-options.get("ndim", a.ndim) :])
    return found, bool(seen) and max(np.prod(progress.shape) for progress in seen) < cells


def assert_early_and_right(a, b, tol=TOL, **options):
    found, early = traced(a, b, tol, **options)
    wanted = beckmann.solve(a, b, tol=2e-4, **options).distance
    assert early
    assert (type(found), found.dtype) == (type(wanted), wanted.dtype)
    assert found == pytest.approx(wanted, rel=tol)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(
    ("shape", "spacing"), [(SHAPE, 0.1), ((257, 301), 1.0), ((203, 333), (1.7, 1.0))]
)
def test_smooth_pairs_end_early(shape, spacing, metric):
    assert_early_and_right(*smooth(shape), spacing=spacing, metric=metric)


@pytest.mark.parametrize("metric", METRICS)
def test_volumes_end_early(metric):
    a, b = smooth((40, 33, 36))
    options = {"metric": metric, "spacing": (1, 1.2, 1.1), "method": "prox-pdhg"}
    found, early = traced(a, b, 1e-2, **options)
    assert early
    assert found == pytest.approx(beckmann.solve(a, b, **options).distance, rel=1e-2)


@pytest.mark.parametrize(
    ("shape", "periodic"),
    [
        ((256, 360), (True, True)),
        ((203, 300), (False, True)),
        ((65, 48, 56), (False, False, False)),
        ((64, 48, 55), (True, True, False)),
    ],
)
def test_mass_on_borders_and_across_seams(shape, periodic):
    """The cityblock distance of two products is the sum of their lines'."""
    first = [np.exp(-np.arange(n) / 1.5) for n in shape]
    second = [np.exp(-(((np.arange(n) / n - 0.72) / 0.1) ** 2)) for n in shape]
    lines = zip(first, second, periodic, strict=True)
    wanted = sum(on_a_line(u, v, wraps=wraps) for u, v, wraps in lines)
    options = {"metric": "cityblock", "domain": beckmann.Grid(periodic), "method": "prox-pdhg"}
    found, early = traced(outer(*first), outer(*second), 1e-2, **options)
    assert early
    assert found == pytest.approx(wanted, rel=2e-3)


@pytest.mark.parametrize("density", [False, True])
@pytest.mark.parametrize("rows", [180, 181])
def test_the_sphere_ends_early(rows, density):
    """Mass moves along meridians, much of it from the last row, which may be a block's odd one."""
    lat = np.linspace(-90, 90, rows) * (1 if rows % 2 else 1 - 1 / rows)
    first, second = np.exp((lat - 90) / 1.5), np.exp(-(((lat + 20) / 15) ** 2))
    sphere = beckmann.Sphere(lat, np.arange(360.0), radius=180 / np.pi, density=density)
    found, early = traced(outer(first, np.ones(360)), outer(second, np.ones(360)), domain=sphere)
    borders = np.radians(np.clip(np.append(lat - 0.5, lat[-1] + 0.5), -90, 90))
    areas = np.diff(np.sin(borders)) if density else 1.0
    assert early
    assert found == pytest.approx(on_a_line(first * areas, second * areas), rel=5e-4)


@pytest.mark.parametrize("kind", ["odd period", "uneven rows", "walls", "cost"])
def test_domains_that_blocks_cannot_stand_for(kind):
    a, b = smooth((182, 183))
    domain = {
        "odd period": lambda: beckmann.Grid((False, True)),
        "uneven rows": lambda: beckmann.Sphere(np.geomspace(10, 60, 182), np.linspace(0, 60, 183)),
        "walls": lambda: beckmann.Grid(walls=a + b < 1e-9),
        "cost": lambda: beckmann.Grid(cost=1 + a),
    }[kind]()
    assert not traced(a, b, 0.1, domain=domain)[1]


def test_an_override_of_halve_gets_images_alone(monkeypatch):
    seen = set()

    class Plugin(NumpyBackend):
        def halve(self, moments, dtype):
            seen.add((moments[0].ndim, len(moments)))
            return super().halve(moments, dtype)

    monkeypatch.setattr("beckmann.backend._registry._attempt", lambda _: Plugin())
    for shape in SHAPE, (32, 32, 32):
        assert traced(*smooth(shape), 0.03, backend="numpy", method="prox-pdhg")[1]
    assert seen == {(3, 1), (3, 5)}


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        (SHAPE, {}),
        ((203, 333), {"spacing": (0.5, 1.5), "metric": "cityblock"}),
        ((181, 360), {"domain": beckmann.Sphere(np.linspace(-60, 60, 181), np.arange(360.0))}),
        ((40, 33, 36), {}),
    ],
)
@pytest.mark.parametrize("noise", [0.5, 500])
def test_a_pair_that_no_level_ends_goes_on(shape, options, noise):
    """With little noise it leaves the coarse levels late, and with much early."""
    rng = np.random.default_rng(0)
    a, b = (1e6 * x + 1e6 * noise * rng.random(shape) ** 8 for x in smooth(shape))
    seen = []
    found = beckmann.distance(a, b, callback=seen.append, tol=2e-3, **options)
    full = beckmann.solve(a, b, tol=2e-3, **options)
    steps = [(np.prod(progress.shape), progress.iteration) for progress in seen]
    assert steps == sorted(set(steps))
    assert seen[-1].shape == shape
    assert seen[-1].iteration <= 1.25 * full.levels[-1].iterations + 2
    assert found == pytest.approx(full.distance, rel=2e-3)


@pytest.mark.parametrize("make", accuracy_problems.PATTERNS_IN_A_FLUX)
def test_patterns_in_the_way_of_a_broad_flux(make):
    a, b, options, _, tol = make()
    wanted = beckmann.solve(a, b, tol=tol / 5, **options).distance
    assert beckmann.distance(a, b, tol=tol, **options) == pytest.approx(wanted, rel=tol)


def test_the_default_tolerance_ends_early():
    assert_early_and_right(*smooth((512, 512)), tol=1e-3)


FORMS = {
    "uint8": lambda x: np.round(255 * x).astype("u1"),
    "float32": lambda x: x.astype("f4"),
    "transposed": lambda x: x.T,
    "reversed": lambda x: x[::-1, ::-1],
    "strided": lambda x: np.repeat(x, 2, axis=1)[:, ::2],
    "first axis of one": lambda x: x[None],
    "middle axis of one": lambda x: x[:, None],
}


@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize("form", FORMS)
def test_forms_of_input(form, backend):
    a, b = map(FORMS[form], (A, B))
    before = a.copy(), b.copy()
    found, early = traced(a, b, backend=backend)
    wanted = beckmann.solve(a, b, tol=3e-4).distance
    assert early
    assert found.dtype == wanted.dtype
    assert found == pytest.approx(wanted, rel=TOL)
    np.testing.assert_array_equal((a, b), before)


def test_an_axis_of_one_keeps_the_others_spacing():
    assert_early_and_right(A[:, None], B[:, None], spacing=(2.0, 50.0, 3.0))


def test_total_work():
    assert_early_and_right(7 * A / A.sum(), 7 * B / B.sum(), normalize=False)
    with pytest.raises(ValueError, match="mass"):
        beckmann.distance(A / A.sum(), 1.001 * B / B.sum(), normalize=False)


def test_an_item_does_not_depend_on_its_batch():
    first = np.stack([A, rough()[0]])[:, None]
    second = np.stack([B, rough()[1], A, cloud(SHAPE, (0.8, 0.3))])
    found = beckmann.distance(first, second, ndim=2, tol=TOL)
    alone = [[traced(a, b) for b in second] for (a,) in first]
    assert alone[0][0][1]
    assert not alone[1][1][1]
    np.testing.assert_allclose(found, [[value for value, _ in row] for row in alone], rtol=1e-5)


def test_a_warning_names_the_items_place_in_the_whole_batch():
    a, b = (np.stack([x, x, y, x]) for x, y in zip((A, B), rough(), strict=True))
    with pytest.warns(beckmann.ConvergenceWarning) as wanted:
        beckmann.solve(a[2], b[2], tol=1e-2, max_iter=6)
    with pytest.warns(beckmann.ConvergenceWarning) as caught:
        beckmann.distance(a, b, ndim=2, tol=1e-2, max_iter=6)
    assert len(caught) == len(wanted) == 1
    named = str(caught[0].message).partition("iterations")[2].partition(":")[0]
    assert [c for c in named if c.isdigit()] == ["2"]


def hidden(kind):
    """Two patterns that blocks of cells can hardly tell apart, under a faint smooth change."""
    y, x = np.indices(SHAPE)
    if kind == "photons":
        first, second = np.random.default_rng(0).poisson(3.0, (2, *SHAPE))
    elif kind == "lattices":
        first, second = (16.0 * (y % 4 == k) * (x % 4 == k) for k in (0, 3))
    else:
        board = {"checkerboards": y + x, "wide checkerboards": y // 2 + x // 2, "stripes": x}[kind]
        first, second = 2 * (board % 2), 2 - 2 * (board % 2)
    return first * (1 + 0.3 * A), second * (1 + 0.3 * B)


@pytest.mark.parametrize(
    "kind", ["checkerboards", "wide checkerboards", "stripes", "lattices", "photons"]
)
def test_detail_that_coarse_levels_miss(kind):
    a, b = hidden(kind)
    wanted = beckmann.solve(a, b, tol=1e-3).distance
    assert beckmann.distance(a, b, tol=1e-2) == pytest.approx(wanted, rel=1e-2)


@pytest.mark.parametrize("kind", ["everywhere", "patch"])
def test_detail_beside_a_large_move(kind):
    """These pass the cheap lower bound on the error, so the full estimate has to catch them."""
    y, x = np.indices(SHAPE)
    if kind == "everywhere":
        board = 2 * ((y + x) % 2)
        a, b = 3 * A + board, 3 * B + 2 - board
    else:
        board, patch = (y // 4 + x // 4) % 2, 8 * cloud(SHAPE, (0.2, 0.8), 0.04)
        a, b = A + patch * board, B * A.sum() / B.sum() + patch * (1 - board)
    wanted = beckmann.solve(a, b, tol=5e-4).distance
    assert beckmann.distance(a, b, tol=TOL) == pytest.approx(wanted, rel=TOL)


def test_points_are_still_exact():
    a, b = np.zeros((2, *SHAPE))
    a[11, 20], b[201, 97], b[50, 240] = 2, 1, 1
    wanted = (np.hypot(190, 77) + np.hypot(39, 220)) / 2
    assert beckmann.distance(a, b, tol=0.05) == pytest.approx(wanted, rel=1e-12)
    assert beckmann.pairwise([a, b], tol=0.05)[0, 1] == pytest.approx(wanted, rel=1e-12)


@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, -1e-3, "empty"])
def test_bad_values_get_the_errors_of_solve(value, backend):
    b = np.stack([B, B * (value != "empty")])
    b[1, -1, -1] = 0 if value == "empty" else value
    for given in (A, b), (b[1], A):
        with pytest.raises(ValueError, match=r"\b[ab]\b") as wanted:
            beckmann.solve(*given, ndim=2, backend=backend)
        with pytest.raises(ValueError, match=r"\b[ab]\b") as found:
            beckmann.distance(*given, ndim=2, backend=backend)
        assert str(found.value) == str(wanted.value)


@pytest.mark.parametrize(
    ("dtype", "first", "second"),
    [
        ("f8", 1e300, 1e-300),
        ("f8", 1e-300, 1e-300),
        ("f8", 1e11, 1e-17),
        ("f4", 1e37, 1e-30),
        ("f4", 1e11, 1e-17),
        ("f4", 1e-17, 1e11),
    ],
)
def test_huge_and_tiny_masses(dtype, first, second):
    a, b = (first * A).astype(dtype), (second * B).astype(dtype)
    assert beckmann.distance(a, b, tol=TOL) == pytest.approx(tight_distance(), rel=TOL)


def test_equal_images():
    assert beckmann.distance(A, A) == 0


@pytest.mark.parametrize("keyword", ["levels", "rule", "certify", "init"])
def test_keywords_that_reach_the_finest_grid(keyword):
    values = {"levels": 20, "rule": beckmann.PaperRule(), "certify": True}
    option = {keyword: values.get(keyword) or beckmann.solve(A, B, tol=0.05)}
    found, early = traced(A, B, 0.03, **option)
    assert traced(A, B, 0.03)[1]
    assert not early
    assert found == beckmann.solve(A, B, tol=0.03, **option).distance


@pytest.mark.parametrize("width", [1.0, 40.0])
def test_a_coarse_level_corrects_its_value(width):
    """Mass off the middle of its blocks, on the border and inside."""
    x = np.arange(512)
    first, second = np.exp(-x / width), np.exp(-(((x - 290) / 40) ** 2)) * (x % 4 == 0)
    found, early = traced(np.outer(first, np.ones(512)), np.outer(second, np.ones(512)), tol=1e-3)
    assert early
    assert found == pytest.approx(on_a_line(first, second), rel=1e-4)


@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize("form", ["uint8", "transposed"])
def test_no_temporary_of_full_size(form, backend):
    a, b = map(FORMS[form], smooth((2048, 2048)))
    assert traced(a, b, backend=backend)[1]  # Also compiles.
    tracemalloc.start()
    try:
        beckmann.distance(a, b, tol=TOL, backend=backend)
        held, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 4 * a.size  # One image in float32.
    assert held < 2**18  # Of the room that is kept, only the array above it is in use.


def test_pairwise_builds_each_pyramid_once(monkeypatch):
    images = [A, B, cloud(SHAPE, (0.8, 0.3)), *rough()]
    built, build = [], blocks.pyramids_of
    monkeypatch.setattr(
        blocks, "pyramids_of", lambda x, **rest: (built.append(len(x)), build(x, **rest))[1]
    )
    found = beckmann.pairwise(images, tol=TOL, threads=2)
    assert sum(built) == len(images)
    for i, j in zip(*np.triu_indices(len(images), 1), strict=True):
        wanted = beckmann.distance(images[i], images[j], tol=TOL)
        assert found[i, j] == found[j, i] == pytest.approx(wanted, rel=1e-5)


def test_the_commands_report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", A)
    np.save("b.npy", B)

    def report(*flags):
        assert main(["distance", "a.npy", "b.npy", "--json", "--tol", str(TOL), *flags]) == 0
        return json.loads(capsys.readouterr().out)

    early = report()
    assert early["distance"] == beckmann.distance(A, B, tol=TOL, backend=early["backend"])
    assert early["levels"][-1]["shape"] < list(SHAPE)
    for flags in ["--levels", "20"], ["--save", "out.npz"], ["--bounds"]:
        full = report(*flags)
        assert full["levels"][-1]["shape"] == list(SHAPE)
        assert early["distance"] == pytest.approx(full["distance"], rel=2 * TOL)
        assert list(early) == list(full)
        differing = {key for key in full if early[key] != full[key]}
        assert differing <= {"distance", "levels", "bounds", "settings"}


def test_the_command_lets_each_item_decide(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    a, b = (np.stack(own) for own in zip((A, B), rough(), (1e20 * A, B), strict=True))
    np.save("a.npy", a)
    np.save("b.npy", b)
    assert main(["distance", "a.npy", "b.npy", "--json", "--tol", str(TOL), "--ndim", "2"]) == 0
    alone = [beckmann.distance(*pair, tol=TOL) for pair in zip(a, b, strict=True)]
    assert alone[0] != pytest.approx(alone[2], rel=1e-5)  # One ends early, and the other cannot.
    assert json.loads(capsys.readouterr().out)["distance"] == pytest.approx(alone, rel=1e-6)


def test_pairwise_keeps_pyramids_within_its_memory(monkeypatch):
    images, solvers, call = [A, B, A[::-1], B[::-1], A + B], set(), blocks.BlockSolver.__call__
    monkeypatch.setattr(
        blocks.BlockSolver, "__call__", lambda own, *rest: solvers.add(own) or call(own, *rest)
    )
    found = beckmann.pairwise(images, tol=TOL, memory=3e6)
    kept = [x.nbytes for own in solvers.pop()._pyramids.values() for x in own.moments]
    assert 0 < sum(kept) <= 1.5e6
    np.testing.assert_allclose(found, beckmann.pairwise(images, tol=TOL), rtol=1e-5)
