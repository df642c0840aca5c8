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
        "s = beckmann.solve(a, b, backend='dense');"
        "print(s.backend, s.distance / beckmann.distance(a, b, backend='numpy'))"
    )
    name, ratio = python(tmp_path, "-c", code).split()
    assert (name, float(ratio)) == ("dense", pytest.approx(1, rel=1e-9))
    listing = python(tmp_path, "-m", "beckmann", "backends")
    assert re.search(r"^dense +available", listing, re.MULTILINE)
    assert re.search(r"^broken +not available.*no such driver", listing, re.MULTILINE)


def test_cupy_without_a_driver(tmp_path):
    (tmp_path / "run.py").write_text(
        "import sys, beckmann\n"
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
