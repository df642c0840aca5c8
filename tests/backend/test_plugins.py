"""Backends from other packages, and those that cannot run here."""

import os
import re
import runpy
import subprocess
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import beckmann
from beckmann.backend import _registry, check_backend
from oracles import pair

GUIDE = (Path(__file__).parents[2] / "docs" / "plug-ins.md").read_text(encoding="utf-8")
RELEASED = Path(__file__).parents[1] / "released"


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
    source = (RELEASED / "7d9a626" / "beckmann_dense.py").read_text()
    install(tmp_path, "dense", "beckmann_dense:DenseBackend", source)
    assert python(tmp_path, "-c", COMPARE + "print(found.backend)", "dense").split() == ["dense"]


@pytest.fixture
def own_sweep(monkeypatch):
    """Offer the plug-in for commit cd74232 as `backend="own"`, and give its count of calls."""
    module = runpy.run_path(RELEASED / "cd74232" / "beckmann_own_sweep.py")
    point = SimpleNamespace(load=lambda: module["OwnSweepBackend"])
    monkeypatch.setitem(_registry._entry_points(), "own", point)
    yield module["calls"]
    _registry._attempt.cache_clear()


def test_a_sweep_with_the_released_sums_conforms(own_sweep):
    check_backend("own", primitives=["sweep", "stretch"])
    assert len(own_sweep) == 4


WALL = np.zeros((24, 32), bool)
WALL[6:, 15] = True


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"metric": "cityblock"},
        {"metric": "chebyshev", "unbalanced": 3.0},
        {"domain": beckmann.Grid(periodic=(False, True))},
        {"domain": beckmann.Grid(walls=WALL), "metric": "cityblock"},
        {"domain": beckmann.Grid(cost=1 + 2 * WALL)},
        {"domain": beckmann.Sphere(np.linspace(-69, 69, 24), np.arange(32) * 11.25)},
    ],
    ids=str,
)
def test_a_sweep_with_the_released_sums_solves_within_tol(own_sweep, options):
    solve = partial(beckmann.solve, *pair(0, WALL.shape), method="prox-pdhg", **options)
    found = solve(backend="own", tol=1e-3)
    assert found.converged
    assert found.distance == pytest.approx(solve(backend="numpy", tol=2e-5).distance, rel=1e-3)
    domain = options.get("domain")
    if domain is None or (domain.walls is None and domain.cost is None):  # Those have their own.
        assert set(own_sweep) == {(name, "domain" in options) for name in ("sweep", "stretch")}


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
