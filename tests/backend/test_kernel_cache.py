"""Numba's cache of machine code, on a copy of the kernels' package with a tiny kernel added."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import beckmann
import beckmann_backends

HELPER = """
from beckmann_backends.numba._jit import helper

@helper
def answer():
    return {}
"""
KERNEL = """
from beckmann_backends.numba._jit import kernel
from beckmann_backends.numba._tiny_helper import answer

@kernel
def ask():
    return answer()
"""
PROGRAM = """
from beckmann_backends.numba._tiny_kernel import ask
print(ask(), "loaded" if ask.stats.cache_hits else "compiled", ask.stats.cache_path is not None)
"""


@pytest.fixture
def kernels(tmp_path):
    copy = tmp_path / "beckmann_backends"
    source = Path(beckmann_backends.__file__).parent
    shutil.copytree(source, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "numba" / "_tiny_helper.py").write_text(HELPER.format(1))
    (copy / "numba" / "_tiny_kernel.py").write_text(KERNEL)
    return copy / "numba"


def run(kernels, **variables):
    """The answer, where its code came from, and whether there is a cache."""
    env = {name: x for name, x in os.environ.items() if name != "NUMBA_CACHE_DIR"} | variables
    env["PYTHONPATH"] = os.pathsep.join([str(kernels.parents[1]), *sys.path])
    command = [sys.executable, "-B", "-c", PROGRAM]
    return subprocess.check_output(command, env=env, text=True).strip()


def test_a_change_in_a_helpers_file_compiles_the_kernel_again(kernels):
    assert run(kernels) == "1 compiled True"
    assert run(kernels) == "1 loaded True"
    files = set(kernels.glob("__pycache__/*"))
    (kernels / "_tiny_helper.py").write_text(HELPER.format(2))
    assert run(kernels) == "2 compiled True"
    assert set(kernels.glob("__pycache__/*")) == files  # The old code does not pile up.


def test_a_change_in_the_cores_control_compiles_the_kernel_again(kernels):
    core = kernels.parents[1] / "beckmann"
    source = Path(beckmann.__file__).parent
    shutil.copytree(source, core, ignore=shutil.ignore_patterns("__pycache__"))
    assert run(kernels) == "1 compiled True"
    with (core / "backend" / "_control.py").open("a") as file:
        file.write("TINY = 1e-31\n")
    assert run(kernels) == "1 compiled True"


@pytest.mark.skipif(os.name == "nt", reason="the user's cache folder is not set by a variable")
def test_kernels_run_with_no_folder_to_cache_in(kernels):
    blocked = kernels / "__pycache__"
    blocked.touch()  # A file in the folder's place stops even root.
    assert run(kernels, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == "1 compiled False"
