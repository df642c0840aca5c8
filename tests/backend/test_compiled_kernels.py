"""The compiled kernels against the portable primitives, at the edges of their vectors."""

from itertools import product

import numpy as np
import pytest

import beckmann
from beckmann._grid.balance import BALANCED, Unbalanced
from beckmann._grid.discretizations import make_stencil
from beckmann._grid.domain.sphere import Graticule
from beckmann._grid.domain.terrain import Terrain
from beckmann.backend import Backend
from beckmann.backend._conformance import GAIN, RESCALE, _Trial
from beckmann.backend._registry import Place, load
from beckmann_backends.numba import NumbaBackend
from beckmann_backends.numpy import NumpyBackend
from libraries import METRICS
from oracles import pair

PORTABLE = Backend(np)
WIDTHS = 2, 3, 15, 16, 17, 31, 33, 37, 64, 67, 131, 262, 509
HEIGHTS = 5, 2, 33, 16, 3, 17, 32, 7, 31, 15, 130, 65, 35
"""The last three grids are large enough for a slow width to be padded."""
PERIODIC = {
    "box": None,
    "rows": (True, False),
    "columns": (False, True),
    "torus": (True, True),
    "sphere": (False, True),
}


def stencil_for(kind, shape, metric, balance):
    if kind == "box":
        return make_stencil("centered", metric, shape, (1.0, 1.5), balance)
    rows = tuple(np.radians(np.linspace(-60, 70, shape[0])).tolist())
    sphere = Graticule(latitudes=rows, step=2 * np.pi / shape[1], radius=shape[1] / 6)
    terrain = Terrain(
        metric="euclidean" if kind == "sphere" else metric,
        shape=shape,
        spacing=(1.0, 1.5),
        periodic=PERIODIC[kind],
        walls=None,
        cost=None,
        graticule=sphere if kind == "sphere" else None,
    )
    (stencil,) = terrain.stencils(balance, 1)
    return stencil.with_radii(terrain.radii(stencil))


def outputs(backend, stencil, dtype):
    """Every array that the three primitives give, on seeded inputs."""
    trial = _Trial(Place(backend, backend.device(None)), dtype)
    z, potential = trial.field(stencil), trial.random(*stencil.shape)
    rhs = stencil.adjoint(np, stencil.gradient(np, potential))
    placed, send = trial.placed(stencil), trial.send
    rest = send((rhs, GAIN, RESCALE))
    solved = backend.poisson(placed, rest[0])(send(rhs))
    sweep, stretch = backend.sweep(placed, rest[0]), backend.stretch(placed, rest[0])
    swept, swept_rhs, swept_sums = sweep(*send((z, potential)), *rest, 1.7, False, True)
    last, _, last_rhs, last_sums = stretch(*send((z, rhs)), *rest, (1.0, 1.6))
    slopes = stencil.gradient(np, solved)
    return *slopes, *swept, swept_rhs, *swept_sums.T, *last, last_rhs, *last_sums.T


def assert_agree(results, wanted, dtype):
    share = {"float32": 2e-4, "float64": 1e-9}[dtype]
    for x, y in zip(results, wanted, strict=True):
        assert x.shape == y.shape
        assert np.abs(x - y).max() <= share * max(np.abs(y).max(), 1)


@pytest.mark.parametrize("kind", PERIODIC)
@pytest.mark.parametrize("shape", list(zip(HEIGHTS, WIDTHS, strict=True)), ids=str)
def test_awkward_widths(shape, kind):
    turn = WIDTHS.index(shape[1]) + list(PERIODIC).index(kind)
    for balance in BALANCED, Unbalanced(3.0):
        stencil = stencil_for(kind, shape, METRICS[turn % 3], balance)
        wanted = outputs(PORTABLE, stencil, "float64")
        for dtype in "float32", "float64":
            assert_agree(outputs(load("numba"), stencil, dtype), wanted, dtype)


def volume(shape, metric, balance, *, periodic=(False,) * 3, rough=False):
    rng = np.random.default_rng(0)
    terrain = Terrain(
        metric=metric,
        shape=shape,
        spacing=(1.0, 1.5, 1.2),
        periodic=periodic,
        walls=rng.random(shape) < 0.1 if rough else None,
        cost=rng.uniform(0.5, 2, shape) if rough else None,
    )
    (stencil,) = terrain.stencils(balance, 1)
    return stencil.with_radii(terrain.radii(stencil))


VOLUMES = (2, 2, 2), (3, 5, 15), (4, 3, 16), (5, 18, 17), (7, 12, 24), (3, 37, 33), (6, 7, 3)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("shape", VOLUMES, ids=str)
def test_volumes(shape, metric):
    turn = VOLUMES.index(shape) * len(METRICS) + METRICS.index(metric)
    periodic = tuple(bool(turn >> k & 1) and n > 2 for k, n in enumerate(shape))
    first, second = (BALANCED, Unbalanced(3.0))[:: 1 if turn % 5 < 3 else -1]
    for stencil in (
        make_stencil("centered", metric, shape, (1.0, 1.5, 1.2), first),
        volume(shape, metric, second, periodic=periodic, rough=turn % 4 > 0),
    ):
        wanted = outputs(PORTABLE, stencil, "float64")
        for dtype in "float32", "float64":
            assert_agree(outputs(load("numba"), stencil, dtype), wanted, dtype)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("shape", [(2,), (16,), (33,), (2, 15), (17, 32), *VOLUMES[:4]], ids=str)
def test_lines_and_the_forward_stencil(shape, metric):
    spacing = (1.0, 1.5, 1.2)[: len(shape)]
    kinds = ["forward"] + ["centered"] * (len(shape) == 1)
    for kind, balance in product(kinds, (BALANCED, Unbalanced(3.0))):
        stencil = make_stencil(kind, metric, shape, spacing, balance)
        wanted = outputs(PORTABLE, stencil, "float64")
        for dtype in "float32", "float64":
            assert_agree(outputs(load("numba"), stencil, dtype), wanted, dtype)


def swept(stencil, *, spoilt=False):
    """One compiled sweep of a seeded batch, whose first potential is NaN if it is `spoilt`."""
    trial = _Trial(Place(load("numba"), "cpu"), "float32")
    z, (potential, density) = trial.field(stencil), (trial.random(*stencil.shape) for _ in "ab")
    if spoilt:
        potential[0] = np.nan
    given = trial.send((z, potential, density, GAIN))
    return trial.backend.sweep(stencil, given[1])(*given, None, 1.7, False, True)


@pytest.mark.parametrize("kind", ["centered", "forward"])
@pytest.mark.parametrize("shape", [(9,), (5, 18), (3, 5, 15)], ids=str)
def test_a_nan_stays_in_its_item(shape, kind):
    stencil = make_stencil(kind, "euclidean", shape, (1.0,) * len(shape))
    (z, *rest), (clean_z, *clean_rest) = swept(stencil, spoilt=True), swept(stencil)
    for x, clean in zip((*z, *rest), (*clean_z, *clean_rest), strict=True):
        np.testing.assert_array_equal(x[1], clean[1])


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("shape", [(5, 18), (3, 5, 15)], ids=str)
def test_closed_faces_stay_exactly_zero(shape, metric):
    stencil = make_stencil("centered", metric, shape, (1.0, 1.5, 1.2)[: len(shape)])
    z, _, _ = swept(stencil)
    for x, (_, part) in zip(z, stencil.parts, strict=True):
        assert not x.take([0, -1], axis=part.axis + 1).any()


@pytest.mark.parametrize(
    ("kind", "shape", "dtype"),
    [
        ("box", (1031, 509), "float32"),
        ("torus", (701, 750), "float64"),
        ("volume", (131, 101, 40), "float32"),
        ("forward", (731, 720), "float32"),
    ],
)
def test_slabs_do_not_depend_on_the_threads(kind, shape, dtype):
    if kind == "volume":
        stencil = volume(shape, "cityblock", BALANCED, periodic=(True, True, False))
    elif kind == "forward":
        stencil = make_stencil(kind, "euclidean", shape, (1.0, 1.5))
    else:
        stencil = stencil_for(kind, shape, "euclidean", Unbalanced(3.0))
    one, three = (outputs(load("numba").with_threads(n), stencil, dtype) for n in (1, 3))
    for x, y in zip(one, three, strict=True):
        np.testing.assert_array_equal(x, y)
    assert_agree(three, outputs(PORTABLE, stencil, "float64"), dtype)


@pytest.mark.parametrize("primitive", ["poisson", "sweep"])
@pytest.mark.parametrize("parent", [NumpyBackend, NumbaBackend])
def test_an_override_is_called_in_every_iteration(parent, primitive, monkeypatch):
    calls = []

    def counted(self, stencil, like):
        function = getattr(parent, primitive)(self, stencil, like)
        return lambda *given: (calls.append(stencil.shape), function(*given))[1]

    backend = type("Counting", (parent,), {primitive: counted})()
    monkeypatch.setattr("beckmann.backend._registry._attempt", lambda _: backend)
    s = beckmann.solve(*pair(0, (40, 50)), backend="numpy", method="prox-pdhg")
    assert len(s.levels) > 1
    for level in s.levels:
        assert calls.count(level.shape) >= level.iterations > 1
