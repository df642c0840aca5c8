"""What a new process waits for: loading Numba, compiling, and kernels for its own kind of CPU."""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest

from beckmann_backends.numba._simd import BYTES


def run(code, *arguments, **environment):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize(
    ("side", "count", "loads"), [(512, 2, False), (513, 2, True), (300, 3, True)]
)
def test_the_command_loads_numba_only_for_a_large_job(tmp_path, side, count, loads):
    paths = [tmp_path / f"{k}.npy" for k in range(count)]
    for path in paths:
        np.save(path, np.ones((side, side)))
    code = "import sys, beckmann._cli as c; c.main(sys.argv[1:]); print('numba' in sys.modules)"
    verb = "distance" if count == 2 else "pairwise"
    assert run(code, verb, *paths).stdout.split()[-1] == str(loads)


def test_compiling_is_announced_once_on_stderr(tmp_path):
    code = "import numpy, beckmann; x = numpy.arange(1.0, 2**16); beckmann.solve(x, x[::-1])"
    first, second = (run(code, NUMBA_CACHE_DIR=str(tmp_path)).stderr for _ in range(2))
    assert (first.count("\n"), "compiling" in first, second) == (1, True, "")


def test_no_solve_needs_a_kernel_that_the_verb_compile_left_out():
    run("""
import gc, warnings, numba, numpy as np, beckmann, beckmann._cli

def kernels():
    found = (x for x in gc.get_objects() if isinstance(x, numba.core.dispatcher.Dispatcher))
    return {(x.__name__, y) for x in found if x.targetoptions.get("nogil") for y in x.signatures}

assert beckmann._cli.main(["compile"]) == 0
prepared = kernels()
warnings.simplefilter("ignore")
for shape in (40000,), (20, 30), (301, 307), (12, 13, 14):
    for dtype in "u1", "f4", "f8":
        a, b = np.random.default_rng(0).integers(1, 99, (2, *shape)).astype(dtype)
        torus = beckmann.Grid(periodic=True)
        for options in {}, {"unbalanced": 3}, {"method": "pdhg"}, {"domain": torus}:
            beckmann.distance(a, b, max_iter=2, tol=0.1, **options)
        beckmann.solve(a, b, max_iter=2, tol=1e-7, metric="chebyshev").bounds()
        beckmann.distance(a, b, max_iter=2, unbalanced=3, domain=beckmann.Grid(walls=a == 7))
assert kernels() == prepared, [(x, str(y)[:200]) for x, y in kernels() - prepared]
""")


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="it names x86 CPUs")
@pytest.mark.parametrize(
    ("width", "cpu", "features"), [(16, "x86-64", "+sse2"), (32, "haswell", "+avx2,+fma")]
)
def test_narrower_vectors_agree_with_the_portable_primitives(width, cpu, features):
    if width >= BYTES:
        pytest.skip("the other tests run at this CPU's own width")
    code = """
import beckmann.backend, beckmann_backends.numba._simd as simd
beckmann.backend.check_backend("numba", primitives=["poisson", "sweep", "weighted_sweep"])
print(simd.BYTES)
"""
    assert run(code, NUMBA_CPU_NAME=cpu, NUMBA_CPU_FEATURES=features).stdout.split() == [str(width)]
