"""The exact and proven methods, and the default's error against the true distance.

python benchmarks/true_distance.py [points] [proven] [pot] [short] [held_out] [clouds] [million]

The command's hint was set on `short`, and `held_out` repeats that on other seeds.
"""

import tracemalloc
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy.ndimage
from scipy.spatial.distance import cdist

import beckmann
import random_images
from common import data, dotmark, once, run_sections, seconds, table
from random_images import Maker

Row = list[object]


def classes() -> list[str]:
    return sorted(path.name for path in (data() / "dotmark").iterdir())


def first_pair(name: str, size: int) -> tuple[np.ndarray, np.ndarray]:
    return dotmark(name, size, 1001), dotmark(name, size, 1002)


def scattered(shape: tuple[int, ...], *counts: int) -> np.ndarray:
    rng, both = np.random.default_rng(0), np.zeros((2, *shape))
    for x, count in zip(both, counts, strict=True):
        x.flat[rng.choice(x.size, count, replace=False)] = rng.random(count)
    return both


def pot_on_points(a: np.ndarray, b: np.ndarray) -> float:
    import ot

    rho = a / a.sum() - b / b.sum()
    costs = cdist(np.argwhere(rho > 0), np.argwhere(rho < 0))
    return ot.emd2(rho[rho > 0], -rho[rho < 0], costs, numItermax=10**8)


def points() -> None:
    cases = [
        ((64, 64), 100, 100),
        ((64, 64), 230, 230),
        ((512, 512), 100, 100),
        ((512, 512), 1000, 1000),
        ((512, 512), 4, 512**2),
        ((8, 8, 8), 512, 512),
        ((64, 64, 64), 500, 500),
        ((32, 32, 32), 1, 32**3),
    ]

    def rows() -> Iterator[Row]:
        for shape, *counts in cases:
            a, b = scattered(shape, *counts)
            times = [
                seconds(beckmann.distance, a, b, repeat=3),
                seconds(lambda a=a, b=b: beckmann.solve(a, b).potential, repeat=3),
                seconds(beckmann.distance, a, b, method="prox-pdhg", repeat=1),
            ]
            pot = "", ""
            if max(counts) <= 2**15:
                error = abs(beckmann.distance(a, b) / pot_on_points(a, b) - 1)
                pot = 1e3 * once(pot_on_points, a, b), error
            yield [shape, counts, beckmann.solve(a, b).method, *(1e3 * t for t in times), *pot]

    header = ["grid", "points", "method", "default", "with potential", "grid", "POT", "error"]
    table("In ms", header, rows())


def proven() -> None:
    import nibabel

    mri = nibabel.load(data() / "field" / "example4d.nii.gz").get_fdata()
    frames = np.moveaxis(mri.reshape(64, 2, 48, 2, 24, 2).sum(axis=(1, 3)), -1, 0)
    cases = [(f"{name} 512", first_pair(name, 512), 1.0) for name in classes()]
    cases += [
        (f"{n} {size}", first_pair(n, size), 1.0)
        for n, size in [("WhiteNoise", 256), ("ClassicImages", 128)]
    ]
    cases += [("MRI 64 x 48 x 24", frames, (4, 4, 2.2))]

    def rows() -> Iterator[Row]:
        for name, (a, b), spacing in cases:
            default, kept = beckmann.distance(a, b, spacing=spacing), []

            def prove(
                a: np.ndarray = a, b: np.ndarray = b, h: object = spacing, kept: list = kept
            ) -> None:
                kept.append(beckmann.solve(a, b, spacing=h, method="proven", threads=1).bounds())

            time = once(prove)
            tracemalloc.start()
            prove()
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            lower, upper = kept[0]
            error = f"{default / upper - 1:+.2%} to {default / lower - 1:+.2%}"
            yield [name, time, peak / 1e6, upper / lower - 1, error]

    header = ["pair", "seconds", "MB", "gap", "the default's error"]
    table('method="proven" at tol=1e-3, Euclidean, one thread', header, rows())


def beside_pot() -> None:
    a, b = first_pair("ClassicImages", 128)
    ours, pot = seconds(beckmann.solve, a, b, method="proven"), once(pot_on_points, a, b)
    table(
        "ClassicImages 128, in s",
        ["proven", "POT emd2 on a - b", "ratio"],
        [[ours, pot, pot / ours]],
    )


def short_moves(series: int) -> None:
    """The grid's error by the mean length of a move, which sets when the command gives a hint."""
    settings = {
        "euclidean, images": [
            ("euclidean", (48, 48), 1.0),
            ("euclidean", (96, 96), 1.0),
            ("euclidean", (64, 40), (1, 2.5)),
        ],
        "euclidean, volumes": [("euclidean", (14, 14, 14), 1.0)],
        "chebyshev, where inexact": [
            ("chebyshev", (64, 40), (1, 2.5)),
            ("chebyshev", (12, 12, 12), 1.0),
        ],
    }
    edges = [0, 2, 4, 6, 8, 12, 16, np.inf]

    def rows() -> Iterator[Row]:
        for name, grids in settings.items():
            found = []
            for seed in range(90):
                metric, shape, spacing = grids[seed % len(grids)]
                maker = Maker(np.random.default_rng([series, seed]), shape)
                a, b = maker.pair()
                if seed % 3 == 0:
                    a, b = (scipy.ndimage.gaussian_filter(x, 1.0) for x in (a, b))
                if not (a.any() and b.any()):
                    continue
                options = {"metric": metric, "spacing": spacing}
                s = beckmann.solve(a, b, **options)
                if s.method != "exact":
                    moved = np.abs(a / a.sum() - b / b.sum()).sum() / 2
                    true = beckmann.distance(a, b, method="proven", tol=1e-3, **options)
                    found.append((s.distance / moved / np.max(spacing), abs(s.distance / true - 1)))
            lengths, errors = np.transpose(found)
            bins = np.digitize(lengths, edges)
            worst = (errors[bins == k] for k in range(1, len(edges)))
            yield [name, *(f"{x.max():.2%} ({len(x)})" if len(x) else "" for x in worst)]

    table(
        "The largest error (of so many pairs) by mean move, in widest cells",
        ["", *(f"from {x}" for x in edges[:-1])],
        rows(),
    )


def clouds(series: int) -> None:
    """Clouds that are small enough for the exact method, sent through grids."""
    errors = []
    for seed in range(150):
        x, y, options = random_images.clouds(series, seed)
        solve = partial(beckmann.solve, *map(beckmann.Points, (x, y)), **options)
        with warnings.catch_warnings(action="ignore", category=beckmann.ConvergenceWarning):
            found = solve(method="prox-pdhg", tol=3e-2)
        if found.converged:
            errors.append(abs(found.distance / solve().distance - 1) / 3e-2)
    header = ["Of 150, settled", "Median error over tol", "Largest"]
    table("300 points each, tol=3e-2", header, [[len(errors), np.median(errors), max(errors)]])


def million() -> None:
    def rows() -> Iterator[Row]:
        rng = np.random.default_rng(0)
        clouds = {"Unit square": rng.random((10**6, 2)), "Gaussian": rng.normal(size=(10**6, 2))}
        for (name, x), shifts in zip(clouds.items(), [(0.1, 0.01), (1.0, 0.1)], strict=True):
            for shift in shifts:
                pair = [beckmann.Points(x + np.multiply(own, (0.6, 0.8))) for own in (0, shift)]
                work = partial(beckmann.distance, *pair)
                yield [name, shift, abs(work() / shift - 1), once(work)]

    table("A million points against their shifted copy", ["", "Shift", "Error", "Seconds"], rows())


if __name__ == "__main__":
    run_sections(
        points=points,
        clouds=partial(clouds, 1),
        million=million,
        proven=proven,
        pot=beside_pot,
        short=partial(short_moves, 0),
        held_out=partial(short_moves, 1),
    )
