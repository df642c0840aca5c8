"""Check that method="auto" is never much slower than the grid, unless the grid would be wrong.

python benchmarks/choice.py [fitted] [held_out] [far]

The constants of the choice were set on `fitted`.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np

import beckmann
from common import METRICS, dct_pair, once, run_sections, seconds, table
from random_images import Maker

KINDS = list(combinations_with_replacement(("points", "line", "patch", "image"), 2))
SHAPES = (64, 64), (128, 200), (256, 256), (512, 512), (12, 12, 12), (24, 20, 28), (48, 48, 48)
FACTOR, SECONDS, TOL = 3, 0.05, 1e-3
"""Auto may take this many times the grid's time, and this much more."""


def made(kind: str, maker: Maker) -> np.ndarray:
    rng, shape, x = maker.rng, maker.shape, np.zeros(maker.shape)
    if kind == "points":
        count = int(min(1500, x.size / 2) ** rng.random())
        x.flat[rng.choice(x.size, count, replace=False)] = rng.uniform(0.05, 1, count)
    elif kind == "line":
        start, end = rng.integers(shape, size=(2, len(shape)))
        if rng.integers(2):
            end[:-1] = start[:-1]
        steps = np.linspace(0, rng.random(), 2 * max(shape))[:, None]
        x[*np.rint(start + steps * (end - start)).astype(int).T] = 1
    elif kind == "patch":
        side = int(2 * (min(shape) / 6) ** rng.random())
        patch = x[tuple(slice(k, k + side) for k in rng.integers(np.subtract(shape, side)))]
        patch += rng.random(patch.shape) if rng.integers(2) else 1
    else:
        x = maker.smooth() if rng.integers(2) else maker.noise()
    return x


def cases(kinds: tuple[str, str], series: int) -> Iterator[tuple[np.ndarray, np.ndarray, dict]]:
    """Each shape in each metric."""
    for seed in range(len(SHAPES) * len(METRICS)):
        rng = np.random.default_rng([series, KINDS.index(kinds), seed])
        maker = Maker(rng, SHAPES[seed % len(SHAPES)])
        spacing = rng.uniform(1, 2, len(maker.shape)) if rng.random() < 0.25 else 1.0
        a, b = (made(kind, maker) for kind in kinds)
        yield a, b, {"metric": METRICS[seed % 3], "spacing": spacing, "ndim": a.ndim, "threads": 1}


def compared(series: int) -> None:
    def outcome(a: np.ndarray, b: np.ndarray, options: dict) -> tuple[float, bool, float]:
        """The time of "auto" as a share of what it may take, and whether the grid misses."""
        grid, auto = (beckmann.distance(a, b, method=m, **options) for m in ("prox-pdhg", "auto"))
        times = [once(beckmann.distance, a, b, method=m, **options) for m in ("prox-pdhg", "auto")]
        return times[1] / (FACTOR * times[0] + SECONDS), abs(grid / auto - 1) > TOL, times[1]

    def rows() -> Iterator[list[object]]:
        for kinds in KINDS:
            share, misses, time = np.transpose([outcome(*case) for case in cases(kinds, series)])
            worst = float(share[misses == 0].max())
            yield [" and ".join(kinds), len(share), int(misses.sum()), worst, float(time.max())]

    header = ["", "pairs", "the grid misses", "largest share of the rest", "longest, in s"]
    table(
        f"The time of auto, as a share of {FACTOR} times the grid's plus {SECONDS} s",
        header,
        rows(),
    )


def far() -> None:
    a, b = np.zeros((2, 4060, 3060))
    y, x = np.mgrid[:60, :60]
    a[:60, :60] = b[-60:, -60:] = np.exp(-((y - 30) ** 2 + (x - 30) ** 2) / 98)
    yardstick = dct_pair(a.shape, repeat=3)
    works = {
        "distance": beckmann.distance,
        "solve": lambda *x, **k: beckmann.solve(*x, **k).distance,
    }
    rows = (
        [name, seconds(work, a, b, repeat=1, threads=1) / yardstick, work(a, b) / 5000 - 1]
        for name, work in works.items()
    )
    table(
        "Two patches of 60 x 60, 5,000 cells apart", ["", "DCT pairs of their grid", "error"], rows
    )


if __name__ == "__main__":
    run_sections(fitted=lambda: compared(0), held_out=lambda: compared(1), far=far)
