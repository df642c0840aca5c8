"""Identities of the operators, and each backend's primitives against the portable ones on NumPy."""

import numpy as np
import pytest
import scipy.fft

from beckmann._balls import Ball
from beckmann._poisson import CosineTransform
from beckmann._stencil import STENCILS, make_stencil, subtract
from beckmann._transfer import interpolation, restriction
from beckmann.backend import Backend
from libraries import METRICS
from oracles import costs

PORTABLE = Backend(np)
SHAPES = [(9,), (6, 7), (3, 4, 5)]
DTYPES = {"float32": 2e-4, "float64": 1e-11}


def stencil_for(kind, metric, shape, price=None):
    return make_stencil(kind, metric, shape, (1.0, 2.5, 0.7)[: len(shape)], price)


def random_field(rng, stencil):
    """Random values, but zero on the closed faces."""
    gradient = stencil.gradient(np, rng.normal(size=(2, *stencil.shape)))
    return tuple(2 * rng.normal(size=x.shape) * (x != 0) for x in gradient)


@pytest.mark.parametrize("kind", STENCILS)
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("shape", SHAPES)
def test_adjoint_and_moreau_identities(lib, kind, metric, shape):
    rng, xp = np.random.default_rng(0), lib.xp
    stencil = stencil_for(kind, metric, shape, 3.0)
    potential = rng.normal(size=(2, *shape))
    field = tuple(map(lib.array, random_field(rng, stencil)))
    left = stencil.inner(xp, stencil.gradient(xp, lib.array(potential)), field)
    right = (lib.numpy(stencil.adjoint(xp, field)) * potential).reshape(2, -1).sum(1)
    np.testing.assert_allclose(lib.numpy(left), right, rtol=1e-11)

    # The shrinkage lies in the normal cone at the projection: their product is its cost.
    slope, flux = stencil.project(xp, field), stencil.shrink(xp, field)
    product, cost = stencil.inner(xp, slope, flux), stencil.cost(xp, flux)
    np.testing.assert_allclose(lib.numpy(product), lib.numpy(cost), rtol=1e-11)
    for block, v in stencil.split(slope):
        assert lib.numpy(block.ball.norm(xp, v)).max() <= 1 + 1e-12


@pytest.mark.parametrize(
    ("ball", "order"), [(Ball.BOX, np.inf), (Ball.ROUND, 2), (Ball.DIAMOND, 1)]
)
def test_norms(lib, ball, order):
    v = np.random.default_rng(1).normal(size=(3, 20))
    found = ball.norm(lib.xp, [lib.array(x) for x in v])
    np.testing.assert_allclose(lib.numpy(found), np.linalg.norm(v, order, axis=0))


@pytest.mark.parametrize("n", [1, 2, 7, 12])
def test_portable_dct(lib, n):
    x = np.random.default_rng(n).normal(size=(2, n, 3))
    transform = CosineTransform(lib.xp, lib.array(x), 1, n)
    spectrum = transform.forward(lib.array(x))
    np.testing.assert_allclose(2 * lib.numpy(spectrum), scipy.fft.dct(x, axis=1), atol=1e-12)
    np.testing.assert_allclose(lib.numpy(transform.inverse(spectrum)), x, atol=1e-12)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("price", [None, 3.0])
@pytest.mark.parametrize("shape", [*SHAPES, (2, 2), (30, 131)])
def test_poisson_inverts_the_normal_operator(lib, shape, price, dtype):
    stencil = stencil_for("centered", "euclidean", shape, price)
    x = np.random.default_rng(2).normal(size=(2, *shape))
    rhs = lib.array(stencil.adjoint(np, stencil.gradient(np, x)), dtype)
    found = lib.backend.poisson(stencil, rhs)(rhs * 1.0)
    assert found.dtype == rhs.dtype
    for error in subtract(stencil.gradient(np, lib.numpy(found)), stencil.gradient(np, x)):
        assert np.abs(error).max() < DTYPES[dtype]


def check_sweep(lib, backend, stencil, dtype, linearized):
    rng = np.random.default_rng(3)
    z = random_field(rng, stencil)
    arrays = (*rng.normal(size=(2, 2, *stencil.shape)), [2.0, 0.5], [0.7, 1.3])
    rest = (1.7, linearized, True)
    own = [lib.array(x, dtype) for x in arrays]
    state = tuple(lib.array(x, dtype) * 1.0 for x in z)
    new, rhs, sums = backend.sweep(stencil, own[0])(state, *own, *rest)
    want = PORTABLE.sweep(stencil, None)(z, *map(np.asarray, arrays), *rest)
    for found, expected in zip((*new, rhs), (*want[0], want[1]), strict=True):
        assert found.dtype == own[0].dtype
        np.testing.assert_allclose(lib.numpy(found), expected, atol=DTYPES[dtype])
    np.testing.assert_allclose(lib.numpy(sums), want[2], rtol=DTYPES[dtype], atol=DTYPES[dtype])


@pytest.mark.parametrize(("dtype", "linearized"), [("float32", False), ("float64", True)])
@pytest.mark.parametrize("kind", STENCILS)
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("shape", SHAPES)
def test_sweep(lib, kind, metric, shape, dtype, linearized):
    check_sweep(lib, lib.backend, stencil_for(kind, metric, shape, 3.0), dtype, linearized)


@pytest.mark.parametrize(
    ("kind", "shape"), [("centered", (1030, 1025)), ("forward", (103, 101, 102))]
)
def test_sweep_on_threads(lib, kind, shape):
    stencil = stencil_for(kind, "euclidean", shape)
    check_sweep(lib, lib.backend.with_threads(3), stencil, "float64", False)


@pytest.mark.parametrize("nodes", [False, True])
@pytest.mark.parametrize(
    ("fine", "coarse"), [((9,), (5,)), ((7, 6), (4, 6)), ((5, 4, 6), (3, 2, 3))]
)
def test_transfers(lib, fine, coarse, nodes):
    rng = np.random.default_rng(4)
    mass = rng.random((2, *fine))
    down = lib.numpy(lib.backend.resample(lib.array(mass), restriction(fine, coarse, nodes)))
    assert down.shape == (2, *coarse)
    np.testing.assert_allclose(down.reshape(2, -1).sum(1), mass.reshape(2, -1).sum(1))

    kind = "forward" if nodes else "centered"
    low, high = (stencil_for(kind, "euclidean", shape) for shape in (coarse, fine))
    for (_, part), x, model in zip(
        low.parts, random_field(rng, low), random_field(rng, high), strict=True
    ):
        taps = interpolation(fine, coarse, nodes, part.ops)
        up = lib.numpy(lib.backend.resample(lib.array(x), taps))
        np.testing.assert_allclose(up, PORTABLE.resample(x, taps), atol=1e-13)
        np.testing.assert_array_equal(up == 0, model == 0)


@pytest.mark.parametrize(
    ("metric", "shape", "moves"),
    [
        ("cityblock", (3, 4, 5), [(1, 0, 0), (0, 1, 0), (0, 0, 1)]),
        ("chebyshev", (6, 9), [(1, 0), (0, 1), (1, 1), (1, -1)]),
    ],
)
def test_envelope_against_brute_force(lib, metric, shape, moves):
    x = 6 * np.random.default_rng(5).normal(size=(1, *shape))
    found = lib.backend.envelope(lib.array(x), [(move, 0.5) for move in moves])
    np.testing.assert_allclose(
        lib.numpy(found).ravel(), (x.ravel() + costs(shape, metric, 0.5)).min(1)
    )


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [(2, 5, 6), (2, 150, 190)])
def test_passes_over_the_inputs(lib, shape, dtype):
    a, b = np.random.default_rng(6).random((2, *shape)).astype(dtype)
    own = lib.array(a, dtype), lib.array(b, dtype)
    found = lib.backend.survey(*own, lib.xp.float64)
    np.testing.assert_allclose(lib.numpy(found), PORTABLE.survey(a, b, np.float64), rtol=1e-11)
    factors = np.array([[1.0, 3.0], [0.01, 0.0]])
    found = lib.backend.difference(*own, *map(lib.array, factors))
    for x, expected in zip(found, PORTABLE.difference(a, b, *factors), strict=True):
        np.testing.assert_allclose(lib.numpy(x), expected, rtol=1e-12, atol=1e-15)
