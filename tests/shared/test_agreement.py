"""At a fixed number of iterations, every backend follows the reference."""

import numpy as np
import pytest

import beckmann
from libraries import METRICS
from oracles import pair

EACH_PAIR_OF_OPTIONS = [
    (2, "centered", "euclidean", "prox-pdhg"),
    (3, "forward", "euclidean", "pdhg"),
    (2, "forward", "cityblock", "prox-pdhg"),
    (3, "centered", "cityblock", "pdhg"),
    (2, "centered", "chebyshev", "pdhg"),
    (3, "forward", "chebyshev", "prox-pdhg"),
]
"""Any two values of the options meet here. JAX runs only these, as it compiles each for seconds."""


@pytest.mark.filterwarnings("ignore::beckmann.ConvergenceWarning")
@pytest.mark.parametrize("method", ["prox-pdhg", "pdhg"])
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("stencil", ["centered", "forward"])
@pytest.mark.parametrize("shape", [(9, 8), (5, 4, 5)])
def test_float64_backends_agree(lib, shape, stencil, metric, method):
    if lib.name == "numpy":
        pytest.skip("this is the reference itself")
    if lib.name == "jax" and (len(shape), stencil, metric, method) not in EACH_PAIR_OF_OPTIONS:
        pytest.skip("JAX compiles the portable code, which the other libraries check on this case")
    a, b = pair(0, shape)
    options = {"stencil": stencil, "metric": metric, "method": method, "levels": 2}
    options |= {"tol": 1e-12, "max_iter": 30}
    found, reference = lib.solve(a, b, **options), beckmann.solve(a, b, backend="numpy", **options)
    assert found.levels[-1].iterations == 30
    for name in ("distance", "potential"):
        np.testing.assert_allclose(
            lib.numpy(getattr(found, name)), getattr(reference, name), atol=1e-9, rtol=0
        )


@pytest.mark.filterwarnings("ignore::beckmann.ConvergenceWarning")
def test_long_runs_restart_alike(lib):
    if lib.name == "numpy":
        pytest.skip("this is the reference itself")
    a, b = pair(0, (3, 9, 8))
    options = {"ndim": 2, "method": "prox-pdhg", "tol": 1e-12, "max_iter": 170}
    found, reference = lib.solve(a, b, **options), beckmann.solve(a, b, backend="numpy", **options)
    np.testing.assert_allclose(lib.numpy(found.potential), reference.potential, atol=1e-7, rtol=0)
