"""Real work at default settings, on one thread, in DCT pairs of 512 x 512.

python benchmarks/work.py [images] [small] [terrains]

It calls only what every release has, so a ratio between two is two runs with each installed.
"""

import itertools
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import beckmann
from common import METRICS, classic, data, dct_pair, once, run_sections, seconds, table

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import landscapes
from oracles import blob

Row = list[object]
Case = tuple[str, np.ndarray, np.ndarray, dict]
SIDE = 512


def in_pairs(*works: Callable[[], object], repeat: int = 5) -> list[float]:
    """The median time of each, taken in turn with the yardstick."""
    for work in works:
        work()
    times = [[*map(once, works), dct_pair((SIDE, SIDE), 5)] for _ in range(repeat)]
    *found, unit = np.median(times, axis=0)
    return [float(x / unit) for x in found]


def real_images() -> Iterator[Case]:
    def read(pattern: str, **how: object) -> list[np.ndarray]:
        return [beckmann.read(p, **how).values for p in sorted((data() / "field").glob(pattern))]

    photo, (y, x) = classic(SIDE)[1], np.indices((SIDE, SIDE))
    yield "Worms", *read("worms*"), {}
    yield "Radar", *read("*.pgm.gz", nodata=255), {}
    yield "Photon noise", photo, np.random.default_rng(0).poisson(50 * photo / photo.mean()), {}
    circle, ellipse = np.hypot(y - 250, x - 240) - 120, np.hypot(1.3 * (y - 260), x - 270) - 140
    yield "Two contours", np.abs(circle) < 1, np.abs(ellipse) < 1, {}
    yield "Rainfall, unbalanced", *read("*prcp*.nc"), {"unbalanced": 40}
    rows = np.isin(y, (40, 41, 90, 133, 135, 220, 300, 301, 409, 470))
    yield "Along thin lines", rows * (100 + x), rows * (700 - x), {"metric": "cityblock"}
    (first,), (second,) = (read("example4d.nii.gz", frame=k) for k in (0, 1))
    yield "MRI frames", first, second, {"spacing": (2, 2, 2.2)}


def images() -> None:
    def rows() -> Iterator[Row]:
        pairs = list(itertools.combinations(classic(SIDE), 2))[::3]
        for metric in METRICS:
            works = (
                lambda f=f, m=metric: [f(*pair, metric=m, threads=1).dtype for pair in pairs]
                for f in (beckmann.distance, lambda *x, **k: beckmann.solve(*x, **k).distance)
            )
            number, full = (x / len(pairs) for x in in_pairs(*works))
            yield [f"ClassicImages, {metric}", number, number / full]
        for name, a, b, options in real_images():
            works = (
                partial(f, a, b, threads=1, **options) for f in (beckmann.distance, beckmann.solve)
            )
            number, full = in_pairs(*works)
            yield [name, number, number / full]

    table("Pairs of images", ["", "`distance`", "over `solve`"], rows())
    tight = beckmann.solve(classic(256)[1], classic(256)[8], tol=1e-5).levels[-1].iterations
    print(f"ClassicImages 1002-1009 at 256 x 256 take {tight} iterations at tol=1e-5")


def small() -> None:
    import ot
    import torch

    torch.set_num_threads(1)
    pairs = list(itertools.combinations(classic(32), 2))
    a, b = torch.tensor(np.resize(pairs, (256, 2, 1, 32, 32)), dtype=torch.float32).unbind(1)
    loss = beckmann.torch.WassersteinLoss(threads=1)
    singly, batch = in_pairs(
        lambda: [beckmann.distance(*pair, threads=1) for pair in pairs],
        lambda: loss(a.clone().requires_grad_(), b).backward(),
    )
    digits = np.load(data() / "field" / "mnist_5k.npz")["images"][:40].astype(float)

    def by_pot() -> None:
        for x, y in itertools.combinations(digits, 2):
            rho = x / x.sum() - y / y.sum()
            costs = ot.dist(1.0 * np.argwhere(rho > 0), 1.0 * np.argwhere(rho < 0), "euclidean")
            ot.emd2(rho[rho > 0], -rho[rho < 0], costs)

    ours, pots = in_pairs(partial(beckmann.pairwise, digits, threads=1), by_pot, repeat=3)
    header = ["One pair of 32 x 32", "The loss on 256, both ways", "MNIST's `pairwise` over POT"]
    table("Small grids", header, [[singly / len(pairs), batch, ours / pots]])


def terrains() -> None:
    def cases() -> Iterator[tuple[str, list[np.ndarray], Callable[[], object]]]:
        for kind in landscapes.maze, landscapes.pores:
            rng = np.random.default_rng(0)
            walls = kind(rng, SIDE)["walls"]
            grid = partial(beckmann.Grid, walls=walls)
            fields = [np.exp(landscapes.field(rng, walls.shape, SIDE / 12)) for _ in "ab"]
            yield f"{kind.__name__}, smooth fields", fields, grid
            blobs = [blob(walls.shape, centre, SIDE / 14) for centre in ((90, 100), (420, 400))]
            yield f"{kind.__name__}, two blobs", blobs, grid
        mask = np.load(data() / "field" / "ocean_quarter_degree.npz")
        lat, lon = mask["lat"], mask["lon"]
        patches = [
            np.exp(-((lat[:, None] - north) ** 2 + ((lon - east + 180) % 360 - 180) ** 2) / 60)
            for north, east in ((10, -35), (0, 70))
        ]
        yield (
            "Round Africa",
            patches,
            beckmann.Sphere(lat, lon, walls=~mask["ocean"]).largest_region,
        )

    def rows() -> Iterator[Row]:
        for name, (a, b), make in cases():
            work, domain = partial(beckmann.distance, a, b, threads=1), make()
            later, unit = seconds(work, domain=domain, repeat=3), dct_pair((SIDE, SIDE))
            first = once(work, domain=make())
            yield [name, first / unit, later / unit, 1e3 * first, 1e3 * later]

    header = ["", "A domain's first call", "Later", "First, ms", "Later, ms"]
    table("Walls, Euclidean", header, rows())


if __name__ == "__main__":
    run_sections(images=images, small=small, terrains=terrains)
