"""Gradients on domains."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import beckmann
from landscapes import numerical_gradients, small_domains


@pytest.mark.parametrize(("options", "walls"), small_domains())
@pytest.mark.parametrize("transform", [lambda f: f, jax.jit], ids=["eager", "jit"])
def test_gradients_against_finite_differences(options, walls, transform):
    a, b = np.where(walls, np.nan, np.random.default_rng(0).uniform(0.1, 1, (2, *walls.shape)))
    gradients = transform(jax.grad(partial(beckmann.distance, **options), argnums=(0, 1)))
    found = gradients(jnp.asarray(a), jnp.asarray(b))
    for own, expected in zip(found, numerical_gradients(a, b, options), strict=True):
        np.testing.assert_allclose(own, expected, atol=1e-4)


@pytest.mark.parametrize("transform", [jax.grad, jax.jit])
def test_a_traced_cost_is_refused(transform):
    a, b = jnp.eye(4)[:2]
    with pytest.raises(TypeError, match="cost is being traced"):
        transform(lambda cost: beckmann.distance(a, b, domain=beckmann.Grid(cost=cost)))(a + 1)
