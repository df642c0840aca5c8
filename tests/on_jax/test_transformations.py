"""The distance under JAX's transformations, in its default float32."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import beckmann
from documents import ROOT, run_examples
from oracles import blob, graph_lp, pair


@pytest.fixture(autouse=True)
def single_precision():
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", False)
    yield
    jax.config.update("jax_enable_x64", before)


def arrays(shape=(3, 9, 11)):
    return [jnp.asarray(4 * x + 1e-3) for x in pair(0, shape)]


def test_known_gradient():
    a, b = jnp.array([0.5, 0.3, 0.2]), jnp.array([0.2, 0.3, 0.5])
    value, (ga, gb) = jax.value_and_grad(beckmann.distance, (0, 1))(a, b)
    assert value == pytest.approx(0.6)
    np.testing.assert_allclose(
        [ga - ga.mean(), gb - gb.mean()], [[1, 0, -1], [-1, 0, 1]], atol=1e-6
    )


@pytest.mark.parametrize("backend", ["auto", "jax"])
def test_grad_jit_and_vmap(backend):
    a = jnp.asarray([3 * blob((9, 11), (k, 3), 2.5) for k in (2, 4, 6)])
    target = jnp.asarray(blob((9, 11), (5, 8), 2))

    def one(x):
        return beckmann.distance(x, target, tol=1e-4, backend=backend, method="prox-pdhg")

    values, grads = zip(*map(jax.value_and_grad(one), a), strict=True)
    found = jax.jit(jax.vmap(jax.value_and_grad(one)))(a)
    np.testing.assert_allclose(found[0], values, rtol=2e-4)
    np.testing.assert_allclose(found[1], grads, atol=0.02 * np.abs(grads).max())
    direction = a[0] * blob((9, 11), (2, 3), 3)
    slope = (one(a[0] + 0.03 * direction) - one(a[0] - 0.03 * direction)) / 0.06
    assert (grads[0] * direction).sum() == pytest.approx(float(slope), rel=0.05)
    constant = a[0]
    assert jax.jit(lambda: one(constant))() == pytest.approx(float(values[0]))


def test_a_broadcast_target_sums_its_gradients():
    a, b = arrays()
    grad = jax.grad(lambda y: beckmann.distance(a, y, ndim=2).sum())
    np.testing.assert_allclose(grad(b[0]), grad(jnp.stack([b[0]] * 3)).sum(0), atol=1e-5)


@pytest.mark.parametrize("dtype", ["bfloat16", "float16"])
@pytest.mark.parametrize("transform", [lambda f: f, jax.jit], ids=["eager", "jit"])
def test_half_precision_masses_need_agree_only_to_their_rounding(dtype, transform):
    a, b = (jnp.asarray(x / x.sum(), dtype=dtype) for x in pair(2, (5, 6)))
    wide = [np.asarray(x, dtype=float) for x in (a, b)]
    assert abs(wide[0].sum() - wide[1].sum()) > 1e-5  # Too much for float32.
    distance = partial(beckmann.distance, normalize=False, metric="cityblock")
    value, gradient = transform(jax.value_and_grad(distance))(a, b)
    true = graph_lp(wide[0] / wide[0].sum() - wide[1] / wide[1].sum(), "cityblock")
    assert value == pytest.approx(true, rel=5e-3)
    assert gradient.dtype == dtype
    assert np.asarray(gradient, dtype=float).ravel() @ (wide[0] - wide[1]).ravel() == pytest.approx(
        true, rel=0.02
    )
    with pytest.raises((ValueError, jax.errors.JaxRuntimeError), match="needs equal masses"):
        jax.block_until_ready(transform(jax.grad(distance))(a, 1.1 * b))


def test_what_is_unsupported_raises():
    a, b = arrays((5, 6))
    with pytest.raises(TypeError, match="forward-mode"):
        jax.jvp(beckmann.distance, (a, b), (a, b))
    with pytest.raises(ValueError, match="JVP"):
        jax.hessian(beckmann.distance)(a, b)
    with pytest.raises(TypeError, match=r"call beckmann\.distance"):
        jax.jit(lambda x: beckmann.solve(x, b).distance)(a)
    with pytest.raises(ValueError, match="device='tpu:9'"):
        beckmann.solve(a, b, device="tpu:9")


def test_solution_is_detached():
    a, b = arrays((5, 6))
    assert not jax.grad(lambda x: beckmann.solve(x, b).distance)(a).any()


@pytest.mark.parametrize("backend", ["auto", "jax"])
def test_without_float64(backend):
    a, b = (np.round(x * 1e4).astype(int) for x in pair(1, (12, 14)))
    s = beckmann.solve(jnp.asarray(a), jnp.asarray(b), metric="cityblock", backend=backend)
    true = graph_lp(a / a.sum() - b / b.sum(), "cityblock")
    assert s.distance.dtype == s.flux.dtype == jnp.float32
    assert s.distance == pytest.approx(true, rel=1e-3)
    assert s.bounds()[0] <= true <= s.bounds()[1]


def test_the_docs(tmp_path, monkeypatch):
    assert run_examples(ROOT / "docs/gradients.md", tmp_path, monkeypatch, "jax")["gradient"].any()
