"""Identities of the operators, and each backend's primitives against independent answers."""

import math
from functools import reduce

import numpy as np
import pytest
import scipy.fft

from beckmann._grid.balance import BALANCED, Unbalanced
from beckmann._grid.balls import Ball
from beckmann._grid.discretizations import STENCILS, make_stencil
from beckmann._grid.poisson import CosineTransform
from beckmann._grid.transfer import interpolation, restriction
from beckmann.backend import Backend, Sum, check_backend
from libraries import METRICS
from oracles import costs

PORTABLE = Backend(np)
SHAPES = [(9,), (6, 7), (3, 4, 5)]
PRIMITIVES = [
    "weighted_sweep",
    "multigrid",
    "survey",
    "difference",
    "halve",
    "poisson",
    "sweep",
    "stretch",
    "resample",
    "envelope",
]


def stencil_for(kind, metric, shape, balance=BALANCED):
    return make_stencil(kind, metric, shape, (1.0, 2.5, 0.7)[: len(shape)], balance)


def random_field(rng, stencil):
    """Random values, but zero on the closed faces."""
    gradient = stencil.gradient(np, rng.normal(size=(2, *stencil.shape)))
    return tuple(2 * rng.normal(size=x.shape) * (x != 0) for x in gradient)


@pytest.mark.parametrize("kind", STENCILS)
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("shape", SHAPES)
def test_adjoint_and_moreau_identities(lib, kind, metric, shape):
    rng, xp = np.random.default_rng(0), lib.xp
    stencil = stencil_for(kind, metric, shape, Unbalanced(3.0))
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
    result = ball.norm(lib.xp, [lib.array(x) for x in v])
    np.testing.assert_allclose(lib.numpy(result), np.linalg.norm(v, order, axis=0))


@pytest.mark.parametrize("n", [1, 2, 7, 12])
def test_portable_dct(lib, n):
    x = np.random.default_rng(n).normal(size=(2, n, 3))
    transform = CosineTransform(lib.xp, lib.array(x), 1, n)
    spectrum = transform.forward(lib.array(x))
    np.testing.assert_allclose(2 * lib.numpy(spectrum), scipy.fft.dct(x, axis=1), atol=1e-12)
    np.testing.assert_allclose(lib.numpy(transform.inverse(spectrum)), x, atol=1e-12)


@pytest.mark.parametrize("primitive", PRIMITIVES)
def test_conformance(lib, primitive):
    if lib.backend.xp is np and getattr(type(lib.backend), primitive) is getattr(
        Backend, primitive
    ):
        pytest.skip("this is the reference itself, which the other tests here check")
    is_portable = getattr(type(lib.backend), primitive) is getattr(Backend, primitive)
    if is_portable and lib.name == "jax":
        # These serve walls and a cost, where test_domains.py holds JAX to a minimum-cost flow.
        pytest.skip("other libraries check the portable version, which is slow to compile here")
    check_backend(lib.backend, device=lib.device, primitives=[primitive])


def operator_matrices(shape, spacing, price):
    """Per block of the centered Euclidean stencil: each component's matrix, and point weights."""

    def matrix(kind, n):
        cells = np.eye(n)
        high, low = np.vstack([cells, cells[-1]]), np.vstack([cells[0], cells])
        return {"same": cells, "diff": high - low, "mean": (high + low) / 2}[kind]

    def derivative(axis, across):
        kinds = ["diff" if k == axis else across for k in range(len(shape))]
        return reduce(np.kron, map(matrix, kinds, shape)) / spacing[axis]

    axes = range(len(shape))
    halves = reduce(np.kron, [np.r_[0.5, np.ones(n - 1), 0.5] for n in shape])
    edges = [([derivative(k, "same")], 1.0) for k in axes]
    corners = [derivative(k, "mean") for k in axes], halves
    return [*edges, corners, ([np.eye(math.prod(shape)) / price], 1.0)]


@pytest.mark.parametrize("linearized", [False, True])
@pytest.mark.parametrize("shape", SHAPES[1:])
def test_sweep_against_dense_matrices(lib, shape, linearized):
    rng, stencil = (
        np.random.default_rng(3),
        stencil_for("centered", "euclidean", shape, Unbalanced(3.0)),
    )
    z, (potential, density) = random_field(rng, stencil), rng.normal(size=(2, 2, *shape))
    gain, rescale, relax = np.array([2.0, 0.5]), np.array([0.7, 1.3]), 1.7
    arrays = [lib.array(x) for x in (potential, density, gain, rescale)]
    state = tuple(lib.array(x) * 1.0 for x in z)
    new, rhs, sums = lib.backend.sweep(stencil, arrays[0])(state, *arrays, relax, linearized, True)

    def project(v):
        return v / np.maximum(np.linalg.norm(v, axis=0), 1)

    def flat(field):
        return np.stack([x.reshape(2, -1) for x in field])

    potential, wanted = potential.reshape(2, -1), density.reshape(2, -1) * gain[:, None]
    totals = np.zeros((len(Sum), 2))
    totals[Sum.DUAL] = (potential * density.reshape(2, -1)).sum(1)
    blocks = zip(
        stencil.split(z),
        stencil.split(new),
        operator_matrices(shape, stencil.spacing, 3.0),
        strict=True,
    )
    for (block, before), (_, after), (matrices, shares) in blocks:
        before, weight = flat(before), shares * block.weight
        gradient = np.stack([potential @ matrix.T for matrix in matrices])
        gap, u = gradient - project(before), before - project(before)
        moved = before + relax * gap
        slope, flux = project(moved), (moved - project(moved)) * rescale[:, None]
        np.testing.assert_allclose(flat(map(lib.numpy, after)), slope + flux, atol=1e-11)
        reflected = slope - flux - linearized * gradient
        wanted = wanted + sum((x * weight) @ m for x, m in zip(reflected, matrices, strict=True))
        cross, length = (gap * u).sum(0), np.linalg.norm(u + gap, axis=0)
        terms = {
            Sum.CROSS: cross,
            Sum.GAP: block.gap_share * (length - (project(before) * (u + gap)).sum(0)) / 2,
            Sum.SLACK: block.slack_share * (abs(cross) + (gap * gap).sum(0)),
            Sum.SIZE: (u * u).sum(0),
        }
        for column, term in terms.items():
            totals[column] += (term * weight).sum(1)
    np.testing.assert_allclose(lib.numpy(rhs).reshape(2, -1), wanted, atol=1e-11)
    np.testing.assert_allclose(lib.numpy(sums).T, totals, rtol=1e-10)


@pytest.mark.parametrize(
    ("kind", "shape"), [("centered", (1030, 1025)), ("forward", (103, 101, 102))]
)
def test_sweep_on_threads(lib, kind, shape):
    if lib.name != "numba":
        pytest.skip("only the compiled sweep divides a grid among threads")
    rng, stencil = np.random.default_rng(3), stencil_for(kind, "euclidean", shape)
    z = random_field(rng, stencil)
    rest = *rng.normal(size=(2, 2, *shape)), *np.array([[2.0, 0.5], [0.7, 1.3]]), 1.7, False, True
    wanted, *others = PORTABLE.sweep(stencil, None)(z, *rest)
    result, *more = lib.backend.with_threads(3).sweep(stencil, rest[0])(z, *rest)
    for x, y in zip((*result, *more), (*wanted, *others), strict=True):
        np.testing.assert_allclose(x, y, rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_halving_against_sums_over_blocks(lib, dtype):
    image = np.random.default_rng(7).random((2, 8, 24)).astype(dtype).astype(float)
    moments, detail = (lib.array(image, dtype),), np.zeros_like(image)

    def summed(x, side):
        return x.reshape(2, 8 // side, side, 24 // side, side).sum((2, 4))

    for side in 2, 4, 8:
        moments = lib.backend.halve(moments, lib.xp.float64)
        y, x = np.mgrid[:8, :24]
        down, across = ((k % side + 0.5) / side - 0.5 for k in (y, x))
        parity = (2 * ((y + x) % 2) - 1) / (2 * side)
        # Each column's two cells are evened out, and then the two columns. In cells of the image.
        (p, q), (r, s) = ([summed(image, side // 2)[:, i::2, j::2] for j in (0, 1)] for i in (0, 1))
        work = (abs(r - p) + abs(s - q) + abs(q + s - p - r)) / 2 * (side // 2)
        detail[:, ::side, ::side] += work
        fields = image, image * down, image * across, image * parity, detail / side
        for result, field in zip(moments, fields, strict=True):
            np.testing.assert_allclose(lib.numpy(result), summed(field, side), atol=1e-13)


def by_matrices(x, taps):
    for axis, tap in enumerate(taps, 1):
        if tap is not None:
            matrix = (np.eye(x.shape[axis])[tap.index] * tap.weight[..., None]).sum(0)
            x = np.moveaxis(np.tensordot(matrix, x, (1, axis)), 0, axis)
    return x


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
        np.testing.assert_allclose(up, by_matrices(x, taps), atol=1e-13)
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
    result = lib.backend.envelope(lib.array(x), [(move, 0.5) for move in moves])
    np.testing.assert_allclose(
        lib.numpy(result).ravel(), (x.ravel() + costs(shape, metric, 0.5)).min(1)
    )


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("shape", [(2, 5, 6), (2, 150, 190)])
def test_passes_over_the_inputs(lib, shape, dtype):
    a, b = np.random.default_rng(6).random((2, *shape)).astype(dtype)
    arrays = lib.array(a, dtype), lib.array(b, dtype)
    a, b = (x.reshape(2, -1).astype(float) for x in (a, b))
    wanted = [
        [f(x) for x in pair for f in (min, max, math.fsum)] for pair in zip(a, b, strict=True)
    ]
    result = lib.numpy(lib.backend.survey(*arrays, lib.xp.float64))
    np.testing.assert_allclose(result, np.c_[wanted, (a - b).sum(1)], rtol=1e-11)
    rho, sums = lib.backend.difference(*arrays, lib.array([1.0, 3.0]), lib.array([0.01, 0.0]))
    wanted = a - np.array([[1.01], [3.0]]) * b
    np.testing.assert_allclose(lib.numpy(rho).reshape(2, -1), wanted, atol=1e-15)
    columns = [x.sum(1) for x in (abs(wanted), wanted > 0, wanted < 0)]
    np.testing.assert_allclose(lib.numpy(sums).T, columns, rtol=1e-12)
