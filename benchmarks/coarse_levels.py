"""Check the endings on a coarse level, on every kind of grid that has them.

python benchmarks/coarse_levels.py [box] [periodic] [sphere] [volume] [periodic_volume]

Each pair of `hidden_detail.py` is given ever tighter tolerances until `distance` reaches the finest
grid. Errors are shares of `tol`, against a solve 10 times tighter than the last early ending. The
weights of the estimate were set on series 0, and this runs series 3.
"""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

import beckmann
from common import run_sections, table
from hidden_detail import KINDS, LONG_MOVES, SHAPES, case

TOLERANCES = 3e-2, 1e-2, 3e-3, 1e-3
SERIES = 3
COUNTS = dict.fromkeys(KINDS + LONG_MOVES, 20) | {"textures": 120}
"""Textures come nearest to a miss."""


def endings(a: np.ndarray, b: np.ndarray, options: dict[str, object]) -> Iterator[float]:
    """The distance at each tolerance, for as long as a coarse level gives it."""
    for tol in TOLERANCES:
        seen: list[beckmann.Progress] = []
        value = beckmann.distance(a, b, tol=tol, callback=seen.append, **options)
        if not seen or seen[-1].shape == a.shape:
            return
        yield value


def errors(a: np.ndarray, b: np.ndarray, options: dict[str, object]) -> np.ndarray:
    """At each tolerance; NaN where no coarse level ended the pair."""
    found = np.full(len(TOLERANCES), np.nan)
    if values := list(endings(a, b, options)):
        tol = TOLERANCES[len(values) - 1] / 10
        with warnings.catch_warnings(action="ignore"):
            tight = beckmann.solve(a, b, tol=tol, max_iter=600, **options).distance
        found[: len(values)] = np.abs(np.divide(values, tight) - 1)
    return found / TOLERANCES


def report(ground: str) -> None:
    def row(name: str, found: list[np.ndarray]) -> list[object]:
        return [name, len(found), *np.isfinite(found).sum(axis=0), np.nan_to_num(found).max()]

    def rows() -> Iterator[list[object]]:
        every = []
        for kind, count in COUNTS.items():
            found = [errors(*case(kind, SERIES, seed, ground)) for seed in range(count)]
            every += found
            yield row(kind, found)
        yield row("all", every)

    header = ["", "pairs", *(f"ended early at {tol:g}" for tol in TOLERANCES), "largest error"]
    table(f"{ground.capitalize()}, series {SERIES}", header, rows())


if __name__ == "__main__":
    run_sections(**{name.replace(" ", "_"): partial(report, name) for name in SHAPES})
