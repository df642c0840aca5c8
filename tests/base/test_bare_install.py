"""With no extra installed: the solver works, and each absent extra says how to get it."""

import importlib.util

import pytest

import beckmann
from oracles import graph_lp, pair


def test_this_is_a_bare_install():
    assert not any(map(importlib.util.find_spec, ["numba", "torch", "jax", "PIL", "matplotlib"]))


def test_auto_falls_back_to_numpy():
    a, b = pair(0, (20, 20))
    s = beckmann.solve(a, b, metric="cityblock")
    assert s.backend == "numpy"
    assert s.distance == pytest.approx(graph_lp(a - b, "cityblock"), rel=1e-3)


@pytest.mark.parametrize(
    ("backend", "extra"), [("numba", "fast"), ("torch", "torch"), ("jax", "jax"), ("cupy", "cupy")]
)
def test_absent_backends(backend, extra):
    assert f"beckmann[{extra}]" in beckmann.available_backends()[backend].reason
    with pytest.raises(ValueError, match=rf"beckmann\[{extra}\]"):
        beckmann.solve([1], [1], backend=backend)


def test_absent_loss():
    with pytest.raises(ImportError, match=r"beckmann\[torch\]"):
        beckmann.torch.WassersteinLoss()
