"""The call to the host out of a compiled program: the number of iterations depends on the values.

`jax.pure_callback` copies its arguments on the CPU's thread pool, of which the calling program
holds a thread. With one core it waits for ever. So on the CPU the program lends its own buffers.
"""

import os
from typing import Any

import jax
import numpy as np

from beckmann.backend import Array, BackendError, Derivative

try:
    from jax.experimental.buffer_callback import buffer_callback
except ImportError:  # JAX 0.6.0.
    buffer_callback = None

BATCHING = "broadcast_all"
"""Under `jax.vmap`, both inputs gain the new axis, and one call solves the whole batch."""


def evaluate_on_host(a: Array, b: Array, derivative: Derivative) -> tuple[Array, Array]:
    """Compute the distance and the potential of two traced arrays of one shape."""
    shapes = derivative.batch, a.shape
    results = tuple(jax.ShapeDtypeStruct(shape, derivative.dtype) for shape in shapes)

    def by_copies(a: Array, b: Array) -> tuple[Array, Array]:
        return jax.pure_callback(derivative.evaluate_on_host, results, a, b, vmap_method=BATCHING)

    def fill(context: Any, outputs: tuple[Array, Array], a: Array, b: Array) -> None:
        for output, values in zip(outputs, derivative.evaluate_on_host(a, b), strict=True):
            np.asarray(output)[...] = values

    if buffer_callback is None:
        _refuse_one_core()
        return by_copies(a, b)
    in_place = buffer_callback(fill, results, vmap_method=BATCHING)
    return jax.lax.platform_dependent(a, b, cpu=in_place, default=by_copies)


def _refuse_one_core() -> None:
    """Raise an error where `jax.pure_callback` would hang."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if cores == 1 and jax.default_backend() == "cpu":
        raise BackendError(
            f"with JAX {jax.__version__} and one core, beckmann.distance can hang under jax.jit "
            "and jax.vmap; run: pip install 'jax>=0.6.1'"
        )
