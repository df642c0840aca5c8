"""Domains: their time beside the plain box's, and the stopping rule's true error on them.

python benchmarks/domains.py [speed] [cityblock] [euclidean] [chebyshev]
"""

import sys
import warnings
from collections.abc import Iterator
from functools import partial, reduce
from pathlib import Path

import numpy as np

import beckmann
import products
from common import classic, data, once, run_sections, seconds, table

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import landscapes
from oracles import blob

Row = list[object]
KINDS = [*(kind.__name__ for kind in landscapes.KINDS), "rough_cost", "barrier", "volume"]
KINDS += ["speckles"]
SERIES = 6
"""The stopping rule's constants were set on other seeds."""


def wind_energy() -> tuple[list[np.ndarray], beckmann.Sphere]:
    """January and July at 200 hPa."""
    import netCDF4

    with netCDF4.Dataset(data() / "field" / "eraint_uvz.nc") as file:
        file.set_auto_mask(False)
        energy = file["u"][:, 0] ** 2 + file["v"][:, 0] ** 2
        return list(energy), beckmann.Sphere(
            file["latitude"][:], file["longitude"][:], density=True
        )


def speed() -> None:
    mask = np.load(data() / "field" / "ocean_quarter_degree.npz")
    lat, lon, rng = mask["lat"], mask["lon"], np.random.default_rng(0)
    fields = [np.exp(landscapes.field(rng, mask["ocean"].shape, 40)) for _ in "ab"]
    patches = [landscapes.cap(lat, lon, centre, 10) for centre in ((-10, -20), (-10, 75))]

    def ocean(density: bool) -> beckmann.Sphere:
        return beckmann.Sphere(lat, lon, walls=~mask["ocean"], density=density).largest_region()

    cases = {
        "ClassicImages 512, last axis periodic": (classic(512)[:2], beckmann.Grid((False, True))),
        "ClassicImages 512, both periodic": (classic(512)[:2], beckmann.Grid(True)),
        "Wind energy on the sphere": wind_energy(),
        "The ocean, smooth fields": (fields, ocean(density=True)),
        "The ocean, a patch round Africa": (patches, ocean(density=False)),
    }
    small = [x[::16, ::16] for x in fields]
    beckmann.distance(*small, domain=beckmann.Sphere(lat[::16], lon[::16], cost=small[0]))

    def rows() -> Iterator[Row]:
        for name, ((a, b), domain) in cases.items():
            first, repeat = once(beckmann.solve, a, b, domain=domain), 9 if a.size < 2**19 else 1
            plain = seconds(beckmann.solve, a, b, repeat=9)
            again = np.median([once(beckmann.solve, a, b, domain=domain) for _ in range(repeat)])
            yield [name, first, float(again), plain, float(again / plain)]

    table("`solve`, in s, on all cores", ["", "first", "again", "plain", "ratio"], rows())


def terrain(rng: np.random.Generator, kind: str, shape: tuple[int, ...]) -> dict:
    """The keywords of a `Grid`."""
    rough = landscapes.field(rng, shape, rng.uniform(0.7, 3))
    if kind == "volume":
        walls, cost = landscapes.one_region(rough > 0.4), np.exp(0.5 * np.roll(rough, 3, 0))
        return [{"walls": walls}, {"cost": cost}][rng.integers(2)]
    if kind == "rough_cost":
        return {"cost": np.exp(rng.uniform(0.05, 1.5) * rough)}
    if kind == "speckles":  # Cheap islands, or a cost that is all noise, of any contrast.
        noise = rng.random(shape)
        height = [noise > rng.uniform(0.3, 0.8), rough > rng.normal() / 2, noise][rng.integers(3)]
        return {"cost": 10 ** (rng.uniform(1, 7) * height)}
    if kind == "barrier":  # A dear line, with a gap that may not be worth the way.
        line = landscapes.thin_wall(rng, max(shape))["walls"][: shape[0], : shape[1]]
        return {"cost": np.where(line, 10 ** rng.uniform(0.5, 3), 1.0)}
    found = getattr(landscapes, kind)(rng, max(shape))
    for name in found.keys() & {"walls", "cost"}:
        found[name] = found[name][: shape[0], : shape[1]]
    if "walls" in found:
        found["walls"] = landscapes.one_region(found["walls"] & (rough < rough.max()))
    return found


def masses(rng: np.random.Generator, kind: int, walls: np.ndarray) -> list[np.ndarray]:
    """Smooth fields, blobs, noise, points, stripes, or blobs and a little mass behind a wall."""
    shape, side, cells = walls.shape, max(walls.shape), np.argwhere(~walls)
    makers = (
        lambda: np.exp(landscapes.field(rng, shape, side / 12)),
        lambda: blob(shape, rng.choice(cells), side / 14),
        lambda: rng.random(shape),
        lambda: sum(blob(shape, centre, 0.5) for centre in rng.choice(cells, 5)),
        lambda: reduce(np.multiply.outer, (products.line(rng, n) for n in shape)) + 1e-12,
        lambda: blob(shape, cells[0] + rng.uniform(0, side / 5, len(shape)), side / 25) + 1e-12,
    )
    a, b = (landscapes.on_open_cells(makers[kind](), walls) for _ in "ab")
    thin = np.argwhere(~walls[..., :-2] & walls[..., 1:-1] & ~walls[..., 2:])
    if kind == len(makers) - 1 and len(thin):
        (*row, column), mass = rng.choice(thin), 10 ** rng.uniform(-4, -2)
        a[*row, column] += mass
        b[*row, column + 2] += mass
    return [a / a.sum(), b / b.sum()]


def case(kind: str, series: int, seed: int) -> tuple[np.ndarray, np.ndarray, dict, dict]:
    """Two inputs, and the keywords of their `Grid` and of their solve."""
    rng = np.random.default_rng([series, KINDS.index(kind), seed])
    shape = tuple(rng.integers(8, 24, 3) if kind == "volume" else rng.integers(40, 140, 2))
    domain = {"periodic": tuple(rng.random(len(shape)) < 0.15), **terrain(rng, kind, shape)}
    a, b = masses(rng, seed % 6, domain.get("walls", np.zeros(shape, bool)))
    options = {"spacing": tuple(rng.uniform(1, 4, len(shape))) if rng.random() < 0.25 else 1.0}
    if rng.random() < 0.25:
        options["unbalanced"] = np.exp(rng.uniform(0, np.log(4 * max(shape))))
        b = b * rng.choice([1, 1.02, 1.4])
    return a, b, domain, options


def estimate(metric: str, count: int) -> None:
    """Cityblock is held to LEMON's min-cost flow, and the others to a solve 30 times tighter."""

    def outcome(a: np.ndarray, b: np.ndarray, domain: dict, options: dict) -> tuple[float, int]:
        grid = beckmann.Grid(**domain)
        solve = partial(beckmann.solve, a, b, metric=metric, method="prox-pdhg", domain=grid)
        if metric == "cityblock":
            price, spacing = options.get("unbalanced"), options["spacing"]
            right = landscapes.network_flow(a - b, price, spacing=spacing, **domain)
        else:
            with warnings.catch_warnings(action="ignore", category=beckmann.ConvergenceWarning):
                right = solve(tol=3e-5, max_iter=1500, **options).distance
        s = solve(**options)
        if not s.levels or right < 1e-6:
            return 0.0, 0
        return 1e3 * abs(s.distance / right - 1), s.levels[-1].iterations

    def rows() -> Iterator[Row]:
        for kind in KINDS:
            errors, counts = np.transpose([outcome(*case(kind, SERIES, k)) for k in range(count)])
            yield [kind, np.median(errors), errors.max(), int(np.median(counts)), int(counts.max())]

    header = [f"{count} problems of", "median error", "largest", "median iterations", "most"]
    table(f"The {metric} error as a share of tol=1e-3", header, rows())


if __name__ == "__main__":
    run_sections(
        speed=speed,
        cityblock=lambda: estimate("cityblock", 96),
        euclidean=lambda: estimate("euclidean", 36),
        chebyshev=lambda: estimate("chebyshev", 12),
    )
