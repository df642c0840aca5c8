"""A compiled program that calls the host must not wait for a thread that it holds itself."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import pytest

import beckmann
from beckmann.backend import BackendError
from beckmann_backends.jax import _callback

TRAINING = """
import os
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])

import jax, jax.numpy as jnp, numpy as np
import beckmann

def loss(z, b):
    return beckmann.distance(jnp.exp(z), b, ndim=1).sum() / 100

# One loop that waits on copies hangs only now and then, so there are several.
rng, step = np.random.default_rng(0), jax.jit(jax.grad(loss))
for size in range(60, 65):
    start, b = map(jnp.asarray, rng.random((2, size, 64, 64), dtype=np.float32))
    z = start
    for _ in range(4):
        z = z - step(z, b)
    assert loss(z, b) < loss(start, b)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it sets the affinity")
@pytest.mark.skipif(_callback.buffer_callback is None, reason="this JAX is refused")
def test_a_training_loop_ends():
    subprocess.run([sys.executable, "-c", TRAINING], check=True, timeout=120)


def test_a_jax_that_cannot_lend_its_buffers_is_refused_on_one_core(monkeypatch):
    monkeypatch.setattr(_callback, "buffer_callback", None)
    a, b = jnp.array([1.0, 0, 0]), jnp.array([0, 0, 1.0])
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0}, raising=False)
    with pytest.raises(BackendError, match="pip install"):
        jax.jit(lambda x: beckmann.distance(x, b))(a)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0, 1})
    assert jax.jit(lambda x: beckmann.distance(x, b))(a) == 2
