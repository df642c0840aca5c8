"""The distance under JAX's transformations, with its derivative rule."""

from typing import Any

import jax
import jax.numpy as jnp

from beckmann.backend import Array, Derivative
from beckmann_backends.jax._callback import evaluate_on_host


def traced(*arrays: Array) -> bool:
    """Whether one of JAX's transformations is tracing any of these arrays."""
    return any(isinstance(x, jax.core.Tracer) for x in arrays)


def differentiable(a: Array, b: Array, derivative: Derivative) -> Array:
    """Compute the distance under a rule that takes its derivative from the potential."""

    def evaluate(a: Array, b: Array) -> tuple[Array, Array]:
        return evaluate_on_host(a, b, derivative) if traced(a, b) else derivative.evaluate(a, b)

    def forward(a: Array, b: Array) -> tuple[Array, Any]:
        distance, potential = evaluate(a, b)
        return distance, (a, b, potential)

    distance = jax.custom_vjp(lambda a, b: evaluate(a, b)[0])
    distance.defvjp(forward, lambda saved, weight: derivative.pullback(jnp, weight, *saved))
    return distance(*jnp.broadcast_arrays(_floating(a), _floating(b)))


def _floating(x: Array) -> Array:
    """Convert an array to a floating dtype of at least 32 bits."""
    return x.astype(
        jnp.promote_types(x.dtype, "float32") if jnp.issubdtype(x.dtype, jnp.floating) else float
    )
