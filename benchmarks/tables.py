"""Reading large tables: `beckmann.read` against `numpy.loadtxt`, in CPU time and peak memory."""

import argparse
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import beckmann


def cost(load: Callable[[], object], repeats: int) -> tuple[float, float]:
    """The least CPU seconds of some runs, and the peak megabytes of one more, which is traced."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        load()
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    load()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak / 1e6


def main() -> None:
    """Write each table, and print what the two readers spend on it."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=4096, help="of the matrix")
    parser.add_argument("--rows", type=int, default=2_000_000, help="of the long table")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    rng = np.random.default_rng(0)
    y, x = np.divmod(rng.permutation(options.rows), int(options.rows**0.5))
    tables = {
        f"{options.side} x {options.side} integers": (
            rng.integers(0, 256, (options.side, options.side)),
            "%d",
            "",
        ),
        f"{options.rows} long rows, shuffled": (
            np.column_stack([x, y, rng.random(options.rows)]),
            "%.6g",
            "x,y,value",
        ),
    }
    print("| Table | `read` | `loadtxt` | Time ratio | Memory ratio |")
    print("| --- | --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, (numbers, form, header) in tables.items():
            np.savetxt(path, numbers, fmt=form, delimiter=",", header=header, comments="")
            plain = partial(np.loadtxt, path, delimiter=",", skiprows=int(bool(header)))
            ours = cost(partial(beckmann.read, path), options.repeats)
            theirs = cost(plain, options.repeats)
            spent = " | ".join(
                f"{seconds:.2f} s, {peak:.0f} MB" for seconds, peak in (ours, theirs)
            )
            print(f"| {name} | {spent} | {ours[0] / theirs[0]:.2f} | {ours[1] / theirs[1]:.2f} |")


if __name__ == "__main__":
    main()
