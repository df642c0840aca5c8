"""Domains: their time beside the plain box's, and the stopping rule's true error on them.

python benchmarks/domains.py [speed] [estimate]
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import beckmann
from common import classic, data, once, run_sections, seconds, table

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import landscapes
from oracles import blob

Row = list[object]
SIDE = 128
SERIES = 1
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


def masses(rng: np.random.Generator, kind: int, domain: dict) -> list[np.ndarray]:
    """Smooth fields, blobs, noise, or blobs with a little mass that must get across a wall."""
    shape = SIDE, SIDE
    walls = domain.get("walls", np.zeros(shape, bool))
    makers = (
        lambda: np.exp(landscapes.field(rng, shape, SIDE / 12)),
        lambda: blob(shape, rng.choice(np.argwhere(~walls)), SIDE / 14),
        lambda: rng.random(shape),
        lambda: blob(shape, np.argwhere(~walls)[0] + rng.uniform(0, SIDE / 5, 2), SIDE / 25),
    )
    a, b = (landscapes.on_open_cells(makers[kind](), walls) for _ in "ab")
    thin = np.argwhere(~walls[:, :-2] & walls[:, 1:-1] & ~walls[:, 2:])
    if kind == 3 and len(thin):
        (row, column), mass = rng.choice(thin), 10 ** rng.uniform(-3, -2)
        a[row, column] += mass
        b[row, column + 2] += mass
    return [a / a.sum(), b / b.sum()]


def estimate() -> None:
    def rows() -> Iterator[Row]:
        for number, landscape in enumerate(landscapes.KINDS):
            errors, iterations = [], []
            for seed in range(8):
                rng = np.random.default_rng([SERIES, number, seed])
                domain = landscape(rng, SIDE)
                a, b = masses(rng, seed % 4, domain)
                s = beckmann.solve(
                    a, b, metric="cityblock", method="prox-pdhg", domain=beckmann.Grid(**domain)
                )
                errors.append(1e3 * abs(s.distance / landscapes.network_flow(a - b, **domain) - 1))
                iterations.append(s.levels[-1].iterations)
            yield [
                landscape.__name__,
                float(np.median(errors)),
                max(errors),
                int(np.median(iterations)),
                max(iterations),
            ]

    header = ["8 problems of", "median error", "largest", "median iterations", "most"]
    table(f"Cityblock at {SIDE} x {SIDE}: the error as a share of tol=1e-3", header, rows())


if __name__ == "__main__":
    run_sections(speed=speed, estimate=estimate)
