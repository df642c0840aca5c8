"""Redo the experiments of Liu, Yin, Li and Chow (2018), and measure both stencils against true W1.

python benchmarks/paper.py [levels] [alpha] [rates] [dotmark] [stencils]
"""

import time
from collections.abc import Iterator

import numpy as np
import scipy.io

import beckmann
from beckmann._grid.discretizations import make_stencil
from beckmann._grid.transfer import interpolation, resample, restriction
from common import METRICS, classic, data, dotmark, exact_rows, run_sections, table

ALGORITHMS = {"1": "pdhg", "2": "prox-pdhg"}
Row = list[object]


def nodes(image: np.ndarray) -> np.ndarray:
    """The paper's N x N grid has N + 1 nodes a side."""
    return np.pad(image.astype(float), (0, 1))


def classic_pairs(size: int, count: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Disjoint pairs: 1001-1002, 1003-1004 and so on."""
    images = [nodes(image) for image in classic(size)]
    return list(zip(images[::2], images[1::2], strict=True))[:count]


def timed(a: np.ndarray, b: np.ndarray, **options: object) -> tuple[beckmann.Solution, float]:
    start = time.perf_counter()
    s = beckmann.solve(a, b, stencil="forward", spacing=1 / (len(a) - 1), threads=1, **options)
    return s, time.perf_counter() - start


def optimum(a: np.ndarray, b: np.ndarray, metric: str) -> float:
    return float(timed(a, b, metric=metric, tol=5e-5)[0].distance)


def counts(s: beckmann.Solution) -> str:
    return ", ".join(str(level.iterations) for level in s.levels)


def levels() -> None:
    cat = scipy.io.loadmat(data() / "paper" / "cat512.mat")
    a, b = nodes(cat["mu1"]), nodes(cat["mu2"])

    def rows() -> Iterator[Row]:
        for name, eps in (("1", 1e-6), ("2", 1e-5)):
            for count in range(1, 5):
                rule = beckmann.PaperRule(eps, alpha=0)
                s, took = timed(
                    a, b, metric="cityblock", method=ALGORITHMS[name], levels=count, rule=rule
                )
                yield [name + "M", count, counts(s), f"{s.distance:.5f}", took]

    table("Number of levels: cat 512, p = 1", ["algorithm", "L", "iterations", "cost", "s"], rows())


def alpha() -> None:
    settings = {
        ("1", 256): {1: 1e-6 / 512, 0: 1e-6 / 128, -1: 1e-6 / 32, -5: 1e-6 / 8},
        ("2", 512): {1: 1e-4 / 16, 0: 1e-4 / 32, -1: 1e-4 / 32, -5: 1e-4 * 32},
    }

    def rows() -> Iterator[Row]:
        for (name, size), schedules in settings.items():
            ((a, b),) = classic_pairs(size, 1)
            best = optimum(a, b, "cityblock")
            for exponent, eps in schedules.items():
                rule = beckmann.PaperRule(eps, exponent)
                s, took = timed(
                    a, b, metric="cityblock", method=ALGORITHMS[name], levels=6, rule=rule
                )
                yield [name + "M", exponent, eps, counts(s), abs(s.distance - best), took]

    header = ["algorithm", "alpha", "eps", "iterations", "error", "s"]
    table("Tolerance schedule: ClassicImages 1001-1002, p = 1", header, rows())


def level_solutions(
    a: np.ndarray, b: np.ndarray, metric: str, method: str
) -> Iterator[tuple[float, float]]:
    """Per level from h = 1/32: the squared norms of the solution, and of its change."""
    pyramid = [np.stack([a, b])]
    while (n := pyramid[-1].shape[1]) > 17:
        pyramid.append(resample(np, pyramid[-1], restriction((n, n), (n // 2 + 1,) * 2, True)))
    previous: list[np.ndarray] = []
    for count, (x, y) in enumerate(reversed(pyramid), 1):
        n, h = len(x), 1 / (len(x) - 1)
        rule = beckmann.PaperRule(1e-8, alpha=0)
        s, _ = timed(x, y, metric=metric, method=method, levels=count, rule=rule)
        stencil = make_stencil("forward", metric, (n, n), (h, h))
        ops = [part.ops for _, part in stencil.parts]
        fields = [part[None] / h for part in s.flux]
        if method == "pdhg":
            fields, ops = [*fields, s.potential[None]], [*ops, (ops[0][1],) * 2]
        else:
            fields, ops = [*fields, *stencil.gradient(np, s.potential[None])], ops * 2
        if previous:
            taps = (interpolation((n, n), (n // 2 + 1,) * 2, True, own) for own in ops)
            changes = (
                resample(np, u, t) - v for u, t, v in zip(previous, taps, fields, strict=True)
            )
            yield tuple(h * h * sum((v**2).sum() for v in group) for group in (fields, changes))
        previous = fields


def rates() -> None:
    def rows() -> Iterator[Row]:
        for rate, method in (("r", "pdhg"), ("nu", "prox-pdhg")):
            for metric in METRICS:
                found = [
                    list(level_solutions(a, b, metric, method)) for a, b in classic_pairs(256, 3)
                ]
                norms, changes = np.mean(found, axis=0).T
                slope = -np.polyfit(np.arange(len(changes)), np.log2(changes), 1)[0]
                yield [rate, metric, f"{norms.min():.3f} to {norms.max():.3f}", *changes, slope]

    header = ["rate", "metric", "norm", "1/32", "1/64", "1/128", "1/256", "fit"]
    table("Change between levels: ClassicImages, 3 pairs", header, rows())


def dotmark_table() -> None:
    sizes = (32, 64, 128, 256, 512)
    largest = {"1": 128, "1M": 256, "2": 512, "2M": 512}

    def rows() -> Iterator[Row]:
        for metric in METRICS:
            best = {n: [optimum(a, b, metric) for a, b in classic_pairs(n, 3)] for n in sizes}
            for name, limit in largest.items():
                options = {"method": ALGORITHMS[name[0]], "levels": None if "M" in name else 1}
                row: Row = [metric, name]
                for n in (n for n in sizes if n <= limit):
                    runs = [
                        timed(a, b, metric=metric, rule=beckmann.PaperRule(), **options)
                        for a, b in classic_pairs(n, 3)
                    ]
                    error = np.mean(np.abs(np.subtract([s.distance for s, _ in runs], best[n])))
                    row.append(f"{error:.1e} in {np.mean([took for _, took in runs]):.2g} s")
                yield row + [""] * (len(sizes) + 2 - len(row))

    header = ["metric", "algorithm", *map(str, sizes)]
    table("Error and time at the recommended tolerances: ClassicImages, 3 pairs", header, rows())


def stencils() -> None:
    def rows() -> Iterator[Row]:
        for metric in METRICS:
            for noise in (False, True):
                errors = []
                for row in exact_rows():
                    if (
                        row["metric"] != metric
                        or int(row["size"]) > 64
                        or (row["class"] == "WhiteNoise") != noise
                    ):
                        continue
                    a, b = (dotmark(row["class"], int(row["size"]), int(row[k])) for k in "ab")
                    cases = (("centered", a, b), ("forward", a, b), ("forward", a[::-1], b[::-1]))
                    found = [
                        beckmann.distance(x, y, metric=metric, stencil=stencil, tol=5e-5)
                        for stencil, x, y in cases
                    ]
                    errors.append(100 * np.abs(np.divide(found, float(row["w1"])) - 1))
                cells = (f"{np.median(e):.3f}% / {e.max():.3f}%" for e in np.transpose(errors))
                yield [metric, "white noise" if noise else "other classes", *cells]

    header = ["metric", "images", "centered", "forward", "forward, mirrored"]
    table("Median / largest error against true W1: DOTmark 32 and 64", header, rows())


if __name__ == "__main__":
    timed(*classic_pairs(64, 1)[0], rule=beckmann.PaperRule())
    run_sections(levels=levels, alpha=alpha, rates=rates, dotmark=dotmark_table, stencils=stencils)
