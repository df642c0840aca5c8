"""Seeded products of two lines, whose distance is known without the package.

In the cityblock metric it is the sum of the lines' distances. Where one line is the same in both
images, it is the other's in every metric, and on the sphere.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import beckmann
from common import METRICS

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import landscapes
from oracles import graph_lp, on_a_line

Known = tuple[np.ndarray, np.ndarray, dict[str, object], float]
"""Two images, the keywords of their solve, and the right distance."""

KINDS = "box", "one axis", "periodic", "sphere", "walls", "cost", "init", "unbalanced", "one row"
SLOW_KINDS = {"walls": 90, "cost": 90, "one row": 120}
"""With the longest side that each gets."""


def line(rng: np.random.Generator, n: int) -> np.ndarray:
    """Flat, decaying from a border, one cell, a band, a ramp, a bump or a wave."""
    x, centre = np.arange(n), rng.choice([0, rng.integers(n), rng.integers(n)])
    width = np.exp(rng.uniform(np.log(0.5), np.log(n / 2)))
    found = [
        np.ones(n),
        np.exp(-x / width),
        1.0 * (x == centre),
        1.0 * (np.abs(x - centre) < width),
        np.exp(x / n * rng.uniform(0.2, 12)),
        x + width,
        np.exp(-(((x - centre) / width) ** 2)),
        1.1 + np.cos((x - centre) / width),
    ][rng.integers(8)]
    return (found / found.sum())[:: rng.choice([1, -1])]


def _shape(rng: np.random.Generator, longest: int) -> tuple[int, ...]:
    """Square or thin."""
    side = int(longest * np.exp(rng.uniform(-1.5, 0)))
    if rng.integers(2):
        return (int(rng.choice([side, 2 ** int(np.log2(side))])),) * 2
    return tuple(rng.permutation([max(side // rng.integers(3, 12), 4), 3 * side]).tolist())


def case(kind: str, series: int, seed: int, *, longest: int = 360) -> Known:
    """One problem of a kind."""
    rng = np.random.default_rng([series, KINDS.index(kind), seed])
    shape = _shape(rng, min(longest, SLOW_KINDS.get(kind, longest)))
    first, second = ([line(rng, n) for n in shape] for _ in "ab")
    spacing = (1.0, 1.0) if seed % 4 else (1.0, rng.uniform(0.4, 2.5))
    options: dict[str, object] = {"metric": "cityblock", "spacing": spacing}
    periodic = [(True, True), (False, True), (True, False)][seed % 3] if kind == "periodic" else ()
    if kind in ("one axis", "unbalanced"):
        axis = rng.integers(2)
        second[axis], options["metric"] = first[axis], METRICS[seed % 3]
    if kind == "one row":
        first[0] = second[0] = np.eye(shape[0])[rng.integers(shape[0])]
        options["metric"] = "euclidean"
    if kind == "sphere":
        first[1] = second[1] = np.full(shape[1], 1 / shape[1])
        lat, lon = np.linspace(-88, 88, shape[0]), np.linspace(0, 360, shape[1], endpoint=False)
        spacing = np.radians(lat[1] - lat[0]), 0.0
        options = {"domain": beckmann.Sphere(lat, lon, radius=1)}
    a, b = np.outer(*first), np.outer(*second)
    lines = zip(first, second, spacing, periodic or (False, False), strict=True)
    right = sum(h * on_a_line(u, v, wraps=wraps) for u, v, h, wraps in lines)
    if periodic:
        options["domain"] = beckmann.Grid(periodic)
    if kind in ("walls", "cost"):
        kinds = landscapes.KINDS[:4] if kind == "walls" else landscapes.KINDS[4:6]
        whole = kinds[seed % len(kinds)](rng, max(*shape, 16))
        domain = {name: x[: shape[0], : shape[1]] for name, x in whole.items()}
        if kind == "walls":
            domain["walls"] = landscapes.one_region(
                domain["walls"] & (np.arange(a.size) > 0).reshape(shape)
            )
        a, b = (landscapes.on_open_cells(x + 1e-12, **domain) for x in (a, b))
        options["domain"] = beckmann.Grid(**domain)
        right = landscapes.network_flow(a - b, spacing=spacing, **domain)
    if kind == "unbalanced":
        price, more = np.exp(rng.uniform(0, np.log(max(shape)))), rng.choice([1, 1.02, 1.4])
        b, options["unbalanced"], own = more * b, price, 1 - axis
        rho = first[own] - more * second[own]
        right = rho.any() and graph_lp(rho, "cityblock", spacing[own], price)
    if kind == "init":
        share = 10 ** rng.uniform(-2.5, -0.5)
        earlier = (1 - share) * a + share * np.outer(*(line(rng, n) for n in shape))
        options["init"] = beckmann.solve(earlier, b, method="prox-pdhg", **options)
    return a, b, options, right


def cases(kind: str, series: int, count: int, *, longest: int = 360) -> Iterator[Known]:
    """Those whose images differ."""
    found = (case(kind, series, seed, longest=longest) for seed in range(count))
    return (own for own in found if own[-1] > 1e-6)
