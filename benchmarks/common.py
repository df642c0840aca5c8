"""What the benchmarks share: the data, the yardstick, and tables."""

import argparse
import csv
import os
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path

import numpy as np
import scipy.fft

METRICS = ("cityblock", "euclidean", "chebyshev")


def data() -> Path:
    """The folder of public data."""
    if not os.environ.get("BECKMANN_DATA"):
        sys.exit("set BECKMANN_DATA to the folder of public data: see docs/development.md")
    return Path(os.environ["BECKMANN_DATA"])


@cache
def dotmark(name: str, size: int, number: int) -> np.ndarray:
    """One DOTmark image."""
    return np.loadtxt(data() / "dotmark" / name / f"data{size}_{number}.csv", delimiter=",")


def classic(size: int) -> list[np.ndarray]:
    """The ten ClassicImages."""
    return [dotmark("ClassicImages", size, number) for number in range(1001, 1011)]


def exact_rows() -> list[dict[str, str]]:
    """The table of true distances."""
    with (data() / "dotmark_exact.csv").open() as file:
        return list(csv.DictReader(file))


def once(work: Callable[..., object], *args: object, **options: object) -> float:
    """The seconds that one call takes."""
    start = time.perf_counter()
    work(*args, **options)
    return time.perf_counter() - start


def seconds(
    work: Callable[..., object], *args: object, repeat: int = 5, **options: object
) -> float:
    """The median time of a call, after one warm-up."""
    work(*args, **options)
    return statistics.median(once(work, *args, **options) for _ in range(repeat))


def dct_pair(shape: Sequence[int], repeat: int = 31) -> float:
    """The yardstick: SciPy's `dctn` then `idctn`, in place, in float64, on one thread."""
    x = np.random.default_rng(0).random(shape)
    return seconds(
        lambda: scipy.fft.idctn(scipy.fft.dctn(x, overwrite_x=True), overwrite_x=True),
        repeat=repeat,
    )


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for row in rows:
        cells = (f"{x:.3g}" if isinstance(x, float) else str(x) for x in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def run_sections(**sections: Callable[[], None]) -> None:
    """Run the sections named on the command line, or all of them, each with the yardstick."""
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("names", nargs="*", metavar="SECTION", help=", ".join(sections))
    names = parser.parse_args().names or sections
    if unknown := set(names) - set(sections):
        parser.error(f"no section {unknown.pop()!r}; choose from {', '.join(sections)}")
    for name in names:
        sections[name]()
        print(f"\nA DCT pair of 512 x 512 now takes {1e3 * dct_pair((512, 512)):.1f} ms")
