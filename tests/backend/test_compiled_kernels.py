"""The compiled kernels against the portable primitives, at the edges of their vectors."""

import numpy as np
import pytest

import beckmann
from beckmann._grid.balance import BALANCED, Unbalanced
from beckmann._grid.discretizations import make_stencil
from beckmann._grid.domain.sphere import Graticule
from beckmann._grid.domain.terrain import Terrain
from beckmann.backend import Backend
from beckmann.backend._conformance import _Trial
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
    own, send = trial.placed(stencil), trial.send
    rest = send(rhs), send([2.0, 0.5]), send([0.75, 1.25])
    solved = backend.poisson(own, rest[0])(send(rhs))
    swept, *more = backend.sweep(own, rest[0])(
        tuple(map(send, z)), send(potential), *rest, 1.7, False, True
    )
    last, _, *most = backend.stretch(own, rest[0])(
        tuple(map(send, z)), send(rhs), *rest, (1.0, 1.6)
    )
    slopes = stencil.gradient(np, solved)
    return *slopes, *swept, more[0], *more[1].T, *last, most[0], *most[1].T


def assert_agree(found, wanted, dtype):
    share = {"float32": 2e-4, "float64": 1e-9}[dtype]
    for x, y in zip(found, wanted, strict=True):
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
        own = getattr(parent, primitive)(self, stencil, like)
        return lambda *given: (calls.append(stencil.shape), own(*given))[1]

    backend = type("Counting", (parent,), {primitive: counted})()
    monkeypatch.setattr("beckmann.backend._registry._attempt", lambda _: backend)
    s = beckmann.solve(*pair(0, (40, 50)), backend="numpy", method="prox-pdhg")
    assert len(s.levels) > 1
    for level in s.levels:
        assert calls.count(level.shape) >= level.iterations > 1
