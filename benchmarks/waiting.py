"""What users wait for, beside another checkout: BECKMANN_OTHER names its folder.

Every time is taken in a new process, and the two checkouts take turns.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from common import once, run_sections, table

HERE = Path(__file__).resolve().parents[1]
PAIR = [str(HERE / "examples" / name) for name in ("ring.png", "blobs.png")]
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
ROUNDS = 5
HEADER = "Work", "Other", "This"
FIRST_PAIR = f"import beckmann; beckmann.distance(*map(beckmann.read, {PAIR}))"
PHOTOGRAPHS = """
import itertools, beckmann, common
pairs = list(itertools.combinations(common.classic(512), 2))
print(common.seconds(lambda: [beckmann.distance(*x, threads=1) for x in pairs]) / len(pairs))
"""
NOISE = """
import numpy, beckmann, common
a = common.classic(512)[1] / 10
b = numpy.random.default_rng(0).poisson(a)
one, two = (common.seconds(beckmann.distance, a, b, threads=k) for k in (1, 2))
print(two / one)
"""
NEAREST = """
import numpy, beckmann, common
x = numpy.load(common.data() / "field/mnist_5k.npz")["images"]
x = numpy.random.default_rng(1).permutation(x)
whole = common.seconds(beckmann.pairwise, x[:1], x[100:], threads=1, repeat=1)
print(common.seconds(beckmann.nearest, x[:1], x[100:], k=5, threads=1) / whole)
"""


def trees() -> list[Path]:
    """The other checkout and this one."""
    if "BECKMANN_OTHER" not in os.environ:
        sys.exit("set BECKMANN_OTHER to the folder of the checkout to compare with")
    return [Path(os.environ["BECKMANN_OTHER"]), HERE]


def python(tree: Path, *arguments: str, **environment: str) -> str:
    """The output of a new Python that imports beckmann from a checkout."""
    path = os.pathsep.join(map(str, (tree / "src", tree / "backends", HERE / "benchmarks")))
    environment = os.environ | {"PYTHONPATH": path, "PYTHONDONTWRITEBYTECODE": ""} | environment
    command = [sys.executable, *arguments]
    return subprocess.run(
        command, env=environment, capture_output=True, check=True, text=True
    ).stdout


def command() -> None:
    """The whole command on the example images, and the first call in Python."""

    def of(tree: Path) -> Iterator[float]:
        line = "-m", "beckmann", "distance", *PAIR
        python(tree, *line, "--backend=numpy")  # This writes Python's own byte code.
        with tempfile.TemporaryDirectory() as cache:
            ratios = [
                once(python, tree, *line, NUMBA_CACHE_DIR=cache)
                / once(python, tree, "-c", "import numpy, scipy.fft, PIL.Image")
                for _ in range(1 + 2 * ROUNDS)
            ]
            yield from (ratios[0], statistics.median(ratios[1:]))
            yield statistics.median(
                once(python, tree, *line, NUMBA_CACHE_DIR=cache) for _ in range(ROUNDS)
            )
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (
                once(python, tree, "-c", FIRST_PAIR, NUMBA_CACHE_DIR=cache) for _ in range(2)
            )
        yield cold - warm

    names = (
        "The first command, over importing NumPy, scipy.fft and Pillow",
        "A later one",
        "The same in seconds",
        "Compiling for the first pair in Python, in seconds",
    )
    table(
        "From the start of the process",
        HEADER,
        zip(names, *map(list, map(of, trees())), strict=True),
    )


def warm() -> None:
    """Calls after a warm-up."""

    def row(name: str, code: str, rounds: int = 1, **environment: str) -> tuple[object, ...]:
        runs = [
            [float(python(x, "-c", code, **environment)) for x in trees()] for _ in range(rounds)
        ]
        return name, *map(statistics.median, zip(*runs, strict=True))

    def rows() -> Iterator[tuple[object, ...]]:
        yield row("ClassicImages at 512, in seconds", PHOTOGRAPHS, 3)
        yield row("The same with AVX2 alone", PHOTOGRAPHS, 3, **AVX2)
        yield row("Two threads over one, on photon noise", NOISE)
        yield row("nearest over pairwise, for one of 4,900 digits", NEAREST)

    table("Warm calls", HEADER, rows())


if __name__ == "__main__":
    run_sections(command=command, warm=warm)
