"""Backends from other packages, and those that cannot run here."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import beckmann

GUIDE = (Path(__file__).parents[2] / "docs" / "backends.md").read_text(encoding="utf-8")


def python(folder, *arguments):
    env = {**os.environ, "PYTHONPATH": str(folder)}
    return subprocess.check_output([sys.executable, *arguments], env=env, text=True)


def install(folder, name, target, source):
    """Lay a distribution out as an installer does."""
    (folder / f"{target.partition(':')[0]}.py").write_text(source)
    info = folder / f"{name}-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[beckmann.backends]\n{name} = {target}\n")


def test_the_guides_plugin_is_found_and_solves(tmp_path):
    source = re.search(r"```python\n(# beckmann_dense\.py\n.*?)```", GUIDE, re.DOTALL)[1]
    install(tmp_path, *re.search(r'^(dense) = "(.*)"$', GUIDE, re.MULTILINE).groups(), source)
    install(tmp_path, "broken", "broken:Backend", "raise OSError('no such driver')")
    code = (
        "import beckmann, numpy as np; a, b = np.random.default_rng(0).random((2, 20, 20));"
        "s = beckmann.solve(a, b, backend='dense', method='prox-pdhg');"
        "print(s.backend, s.distance / beckmann.distance(a, b, backend='numpy', method=s.method))"
    )
    name, ratio = python(tmp_path, "-c", code).split()
    assert (name, float(ratio)) == ("dense", pytest.approx(1, rel=1e-9))
    listing = python(tmp_path, "-m", "beckmann", "backends")
    assert re.search(r"^dense +available", listing, re.MULTILINE)
    assert re.search(r"^broken +not available.*no such driver", listing, re.MULTILINE)


RENAMED = """
import numpy as np
from beckmann.backend import Backend

called = set()

class Renamed(Backend):
    def __init__(self):
        super().__init__(np)

    def survey(self, p, q, r):
        called.add("survey")
        return super().survey(p, q, r)

    def difference(self, p, q, r, s):
        called.add("difference")
        return super().difference(p, q, r, s)

    def poisson(self, p, q):
        called.add("poisson")
        solve = super().poisson(p, q)
        return lambda r: solve(r)

    def sweep(self, p, q):
        called.add("sweep")
        sweep = super().sweep(p, q)
        return lambda r, s, t, u, v, w, x, y: sweep(r, s, t, u, v, w, x, y)

    def resample(self, p, q):
        called.add("resample")
        return super().resample(p, q)

    def envelope(self, p, q):
        called.add("envelope")
        return super().envelope(p, q)
"""

COMPARE = """
import sys, beckmann, numpy as np

a, b = np.random.default_rng(0).random((2, 20, 20))
for options in (
    {"method": "prox-pdhg"},
    {"method": "prox-pdhg", "unbalanced": 3.0},
    {"method": "prox-pdhg", "metric": "cityblock", "certify": True},
    {"method": "prox-pdhg", "rule": beckmann.PaperRule()},
    {"method": "pdhg", "metric": "chebyshev", "tol": 1e-2},
):
    found, expected = (beckmann.solve(a, b, backend=x, **options) for x in (sys.argv[1], "numpy"))
    assert found.backend == sys.argv[1]
    np.testing.assert_allclose(*([s.distance, *s.bounds()] for s in (found, expected)), rtol=1e-6)
"""


def test_the_released_guides_plugin_still_solves(tmp_path):
    source = (Path(__file__).parents[1] / "released" / "beckmann_dense.py").read_text()
    install(tmp_path, "dense", "beckmann_dense:DenseBackend", source)
    assert python(tmp_path, "-c", COMPARE + "print(found.backend)", "dense").split() == ["dense"]


def test_a_plugin_may_name_its_parameters_as_it_likes(tmp_path):
    install(tmp_path, "renamed", "renamed:Renamed", RENAMED)
    called = python(tmp_path, "-c", COMPARE + "import renamed; print(*renamed.called)", "renamed")
    assert set(called.split()) == {
        "survey",
        "difference",
        "poisson",
        "sweep",
        "resample",
        "envelope",
    }


def test_cupy_without_a_driver(tmp_path):
    (tmp_path / "run.py").write_text(
        "import sys, array_api_compat, beckmann\n"
        "from unittest.mock import MagicMock\n"
        "sys.modules['cupy'] = sys.modules['array_api_compat.cupy'] = cupy = MagicMock()\n"
        "sys.modules['array_api_compat'].cupy = cupy\n"
        "cupy.ndarray = type('ndarray', (), {})\n"
        "cupy.cuda.runtime.getDeviceCount.side_effect = RuntimeError('insufficient driver')\n"
        "try: beckmann.solve([1], [1], backend='cupy')\n"
        "except ValueError as error: print(error)\n"
    )
    assert "no usable GPU (insufficient driver)" in python(tmp_path, tmp_path / "run.py")


def test_listing():
    found = beckmann.available_backends()
    assert {"numpy", "numba", "torch", "jax", "cupy"} <= set(found)
    assert found["numpy"]
    assert all(status.available != bool(status.reason) for status in found.values())
