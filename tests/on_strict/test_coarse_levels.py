"""Ending on a coarse level, and going on from one, with nothing but the standard."""

import array_api_strict as xp
import numpy as np
import pytest

import beckmann

SPHERE = beckmann.Sphere(np.linspace(-90, 90, 181), np.arange(192) * 360 / 192, density=True)


@pytest.mark.parametrize(("shape", "domain"), [((34, 33, 32), None), ((181, 192), SPHERE)])
def test_a_smooth_and_a_rough_pair(shape, domain):
    ramp = 4 * np.indices(shape)[0] / shape[0]
    noise = np.random.default_rng(0).random((2, *shape)) ** 8
    a, b = np.stack([np.exp(ramp), noise[0]]), np.stack([np.exp(-ramp), noise[1]])
    options = {"ndim": len(shape), "domain": domain, "tol": 0.05}
    seen = []
    found = beckmann.distance(xp.asarray(a), xp.asarray(b), callback=seen.append, **options)
    assert len({progress.levels for progress in seen}) == 2
    wanted = beckmann.solve(a, b, backend="numpy", **options).distance
    np.testing.assert_allclose(np.from_dlpack(found), wanted, rtol=0.05)
