"""A level's iterations are one compiled program, which its schedule does not recompile."""

import re

import jax
import jax.numpy as jnp
import numpy as np

from beckmann._problem.options import from_keywords
from beckmann.backend import Backend
from beckmann_backends.jax import JaxBackend, _programs

STENCIL = from_keywords({"metric": "cityblock"}).geometry_for((5, 6)).stencil
SCHEDULES = [(1.0,), (1.0, 1.6, 0.7), tuple(np.linspace(0.5, 1.5, _programs.MAX_ITERATIONS + 3))]


def stretched(backend, relaxations, *, rescales=True):
    rng = np.random.default_rng(len(relaxations))

    def send(x):
        return backend.xp.asarray(x, dtype="float32")

    z = tuple(send(rng.normal(size=(2, *part.shape(STENCIL.shape)))) for _, part in STENCIL.parts)
    rhs, density = (send(x - x.mean(axis=(1, 2), keepdims=True)) for x in rng.random((2, 2, 5, 6)))
    gain, rescale = map(send, rng.uniform(0.5, 2, (2, 2)))
    stretch = backend.stretch(STENCIL, rhs)
    return stretch(z, rhs, density, gain, rescale if rescales else None, relaxations)


def test_one_program_serves_every_schedule():
    stretched(JaxBackend(), (1.3, 1.3))
    programs = _programs._iterate._cache_size()
    for relaxations in SCHEDULES:
        for rescales in (True, False):
            found, wanted = (
                jax.tree.leaves(stretched(backend, relaxations, rescales=rescales))
                for backend in (JaxBackend(), Backend(np))
            )
            for x, y in zip(found, wanted, strict=True):
                np.testing.assert_allclose(x, y, rtol=1e-3, atol=1e-4)
    assert _programs._iterate._cache_size() == programs


def test_a_subclass_keeps_its_own_primitives():
    calls = []

    class Counting(JaxBackend):
        def poisson(self, stencil, like):
            solve = super().poisson(stencil, like)
            return lambda rhs: calls.append(rhs.shape) or solve(rhs)

    stretched(Counting(), (1.0, 1.6, 1.6))
    assert len(calls) == 3


def test_matrix_products_ask_for_full_precision():
    rhs = jnp.zeros((1, *STENCIL.shape), dtype="float32")
    with jax.default_matmul_precision("bfloat16"):
        text = jax.jit(JaxBackend().poisson(STENCIL, rhs)).lower(rhs).as_text()
    products = re.findall(r"dot_general.*", text)
    assert products
    assert all("HIGHEST" in product for product in products)
