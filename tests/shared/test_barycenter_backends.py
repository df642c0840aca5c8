"""Every backend gives the reference's barycenter, in the inputs' library."""

import numpy as np
import pytest

import beckmann


@pytest.mark.filterwarnings("ignore::beckmann.ConvergenceWarning")
def test_barycenters_agree(lib):
    stack, weights = np.random.default_rng(0).random((3, 18, 5)) ** 4, [3, 2, 2]
    options = {"metric": "cityblock", "tol": 1e-9, "max_iter": 20}
    options["levels"] = 1 if lib.name == "jax" else 2  # It compiles for seconds on each.
    given = lib.array(stack)
    found = beckmann.barycenter(given, lib.array(weights), backend=lib.option, **options)
    assert (type(found), found.dtype, found.device) == (type(given), given.dtype, given.device)
    reference = beckmann.barycenter(stack, weights, backend="numpy", **options)
    np.testing.assert_allclose(lib.numpy(found), reference, atol=1e-10, rtol=0)
