"""The sets of problems on which `fit_constants.py` fits and checks the error estimates.

Each set is a function of a series number, which seeds it. Its problems come in named groups, and
are built only when they are needed.
"""

import sys
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import beckmann
import domains
import hidden_detail
import products
import random_images
from common import METRICS, dotmark, exact_rows

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from landscapes import network_flow
from oracles import blob, on_a_line

TOLERANCES = 1e-3, 1e-2, 1e-3, 3e-4, 3e-3, 1e-3, 3e-2
"""Seeded problems take these in turn. Their number shares no factor with the other cycles."""
SMALL, LARGE = {2: (2, 70), 3: (2, 16)}, {2: (70, 200), 3: (10, 30)}
MEDIUM, TINY = {2: (8, 70), 3: (4, 14)}, {2: (2, 21), 3: (2, 7)}


class Problem(NamedTuple):
    """Two inputs with the keywords of their call. For a barycenter, the images and the weights."""

    a: Any
    b: Any
    options: dict[str, Any]
    right: float | None = None
    """The distance, where it is known without an iterative solve."""
    tol: float = 1e-3


Groups = dict[str, list[Callable[[], Problem]]]


def _seeded(
    make: Callable[[int], tuple], count: int, tolerances: tuple[float, ...] = TOLERANCES
) -> list[Callable[[], Problem]]:
    """List the problems of the first `count` seeds, each at the next of the tolerances."""

    def build(seed: int) -> Problem:
        return Problem(*make(seed), tol=tolerances[seed % len(tolerances)])

    return [partial(build, seed) for seed in range(count)]


def _with_exact_distance(a: Any, b: Any, options: dict) -> Problem:
    return Problem(a, b, options, beckmann.distance(a, b, method="exact", **options))


def _product(kind: str, series: int, seed: int, *, longest: int = 360) -> Problem:
    return Problem(*products.case(kind, series, seed, longest=longest))


def _on_terrain(kind: str, series: int, seed: int, *, metric: str = "cityblock") -> Problem:
    a, b, domain, options = domains.case(kind, series, seed)
    right = None
    if metric == "cityblock":
        right = network_flow(a - b, options.get("unbalanced"), spacing=options["spacing"], **domain)
    return Problem(a, b, options | {"domain": beckmann.Grid(**domain), "metric": metric}, right)


def on_one_level(series: int) -> Groups:
    """List problems for the default solver on its finest level, without walls or a cost."""
    pair = partial(random_images.pair, series)
    groups = {
        f"Products of lines: {kind}": _seeded(
            partial(products.case, kind, series, longest=140), 140
        )
        for kind in products.KINDS
        if kind not in ("walls", "cost")
    }
    return groups | {
        "Products of lines: large": _seeded(partial(products.case, "box", series + 100), 28),
        "Random: small": _seeded(partial(pair, sides=SMALL), 630),
        "Random: large": _seeded(partial(pair, sides=LARGE), 35),
        "Random: unbalanced": _seeded(partial(pair, sides=MEDIUM, balance="unbalanced"), 210),
    }


def on_coarse_levels(series: int) -> Groups:
    """List pairs with detail that coarse levels miss, by the kind of grid."""
    seeds = {"box": 24, "periodic": 9, "sphere": 15, "volume": 12}
    if series:  # These are dear to solve, and share every term with the others.
        seeds["periodic volume"] = 4
    kinds = hidden_detail.KINDS + hidden_detail.LONG_MOVES

    def build(*key: Any) -> Problem:
        return Problem(*hidden_detail.case(*key))

    return {
        f"Hidden detail: {ground}": [
            partial(build, kind, series, seed, ground)
            for kind in kinds
            for seed in range(count * {"textures": 6, "products": 3, "clouds": 2}.get(kind, 1))
        ]
        for ground, count in seeds.items()
    }


def on_terrain(series: int) -> Groups:
    """List problems with walls or a cost."""

    def build(metric: str, seed: int) -> tuple:
        kind = domains.KINDS[seed % len(domains.KINDS)]
        return _on_terrain(kind, series, seed, metric=metric)[:-1]

    tolerances = 1e-3, 1e-2, 3e-3, 1e-3, 1e-2
    groups = {
        f"Walls or a cost: {metric}": _seeded(partial(build, metric), count, tolerances)
        for metric, count in zip(METRICS, (44, 11, 11), strict=True)
    }
    return groups | {
        f"Products of lines: {kind}": _seeded(partial(products.case, kind, series), 21)
        for kind in ("walls", "cost")
    }


def for_pdhg(series: int) -> Groups:
    """List small problems for `method="pdhg"`, which takes many iterations."""

    def build(seed: int) -> tuple:
        if seed % 2:
            a, b, options, *right = products.case("box", series, seed // 2, longest=24)
        else:
            a, b, options, *right = random_images.pair(series, seed // 2, TINY)
        return a, b, options | {"method": "pdhg"}, *right

    return {'`method="pdhg"`': _seeded(build, 100, (1e-3, 1e-2, 3e-3))}


def barycenters(series: int) -> Groups:
    """List groups of small images with their weights."""
    return {
        "Barycenters": _seeded(
            partial(random_images.group, series, sides={2: (2, 13), 3: (2, 5)}), 70
        )
    }


def binned_points(series: int) -> Groups:
    """List clouds that are small enough for the exact method, to be sent through grids."""

    def build(seed: int) -> tuple:
        x, y, options = random_images.clouds(series, seed)
        return _with_exact_distance(beckmann.Points(x), beckmann.Points(y), options)[:-1]

    return {"Binned points": _seeded(build, 60, (3e-2,))}


def only_checked(series: int) -> Groups:
    """List partial matches and tight tolerances, to which no constant is fitted."""

    def partial_match(seed: int) -> tuple:
        return _with_exact_distance(*random_images.pair(series, seed, TINY, balance="partial"))[:-1]

    def of_lines(seed: int) -> tuple:
        kind = ("box", "one axis", "periodic", "sphere", "unbalanced")[seed % 5]
        return products.case(kind, series + 200, seed, longest=60)

    return {
        "Partial matches": _seeded(partial_match, 140, (1e-3,)),
        "Products of lines: `tol` of 1e-5 to 2e-4": _seeded(of_lines, 105, (2e-4, 1e-4, 1e-5)),
    }


def photographs() -> Groups:
    """List the pairs of DOTmark's exact table. The grid problem is the true one in cityblock."""

    def build(row: dict[str, str]) -> Problem:
        a, b = (dotmark(row["class"], int(row["size"]), int(row[k])) for k in "ab")
        right = float(row["w1"]) if row["metric"] == "cityblock" else None
        return Problem(a, b, {"metric": row["metric"]}, right)

    return {"DOTmark": [partial(build, row) for row in exact_rows()]}


def _stripes(first: tuple, second: tuple) -> Problem:
    right = sum(map(on_a_line, first, second))
    return Problem(np.outer(*first), np.outer(*second), {"metric": "cityblock"}, right)


def _single_column(tol: float) -> Problem:
    """The flux is slow to narrow to one column, and meanwhile the value is too high."""
    band, ramp = 1.0 * (abs(np.arange(100) - 70) < 19), np.arange(100.0, 0, -1) + 20
    column = np.eye(64)[30]
    return Problem(np.outer(band, column), np.outer(ramp, column), {}, on_a_line(band, ramp), tol)


def _faint_detour() -> Problem:
    """Only a Poisson solve that knows of the wall can tell how long the way round it is."""
    walls = np.zeros((96, 96), bool)
    walls[:92, 48] = True
    a, b = (x * ~walls / x.sum() for x in (blob((96, 96), c, 3) for c in ((60, 14), (70, 24))))
    a[2, 47] += 1e-3
    b[2, 49] += 1e-3
    options = {"metric": "cityblock", "domain": beckmann.Grid(walls=walls)}
    return Problem(a, b, options, network_flow(a - b, walls=walls) / a.sum())


def _pattern_in_a_flux(kind: str, metric: str, tol: float) -> Problem:
    y, x = np.indices((256, 256))
    height, pattern, depth = {
        "as fine as a level": (0.6 * (x + y), y // 2 + x // 2, 1.0),
        "across a diagonal": (0.7 * (abs(y - 128) + abs(x - 128)), y, 1.0),
        "beside the flux": (0.2 * x, (y + 1) // 2, 0.04),
    }[kind]
    height = (height - height.mean()) / 256
    a, b = np.exp(height) + depth * (pattern % 2), np.exp(-height) + depth * (1 - pattern % 2)
    return Problem(a, b, {"metric": metric}, tol=tol)


def _checkerboard_across_a_flux(metric: str, depth: float) -> Problem:
    """In a volume, the flux may cross a checkerboard's plane, and then carries none of it."""
    z, y, x = np.indices((48, 48, 48))
    height, board = (z - 23.5) / 16, (y + x) % 2
    a, b = np.exp(height) + depth * board, np.exp(-height) + depth * (1 - board)
    return Problem(a, b, {"metric": metric}, tol=3e-3)


def _checkerboard_along_a_flux(metric: str, slant: float) -> Problem:
    y, x = np.indices((256, 256))
    height, board = (x - 127.5 + slant * (y - 127.5)) / 400, (y + x) % 2
    return Problem(np.exp(height) + board, np.exp(-height) + 1 - board, {"metric": metric})


def _stripes_across_a_diagonal(width: int, slant: float, depth: float) -> Problem:
    """The Chebyshev norm has its kinks on the diagonals. These stripes have no coarse dipole."""
    y, x = np.indices((192, 192))
    height, stripes = (x - 95.5 + slant * (y - 95.5)) / 300, (y + width // 2) // width % 2
    a, b = np.exp(height) + depth * stripes, np.exp(-height) + depth * (1 - stripes)
    return Problem(a, b, {"metric": "chebyshev"})


_FLAT, _BAND = np.ones(900), 1.0 * (abs(np.arange(48) - 42) < 5)
HARD_ON_ONE_LEVEL = [
    partial(_stripes, (np.exp(-np.arange(256.0)), _FLAT[:256]), (_FLAT[:256], _FLAT[:256])),
    partial(_stripes, (np.eye(48)[0], _FLAT), (_FLAT[:48], np.exp(np.arange(900) / 74))),
    partial(_stripes, (_BAND, _FLAT), (_FLAT[:48], _FLAT)),
    *(partial(_single_column, tol) for tol in (4e-4, 4.5e-4, 7e-4)),
    partial(_product, "one axis", 0, 110),
    partial(_product, "unbalanced", 0, 170),
    partial(_product, "periodic", 3, 259),
]
"""These problems are worst cases that seeded ones seldom hit. They join the fitting set."""
PATTERNS_IN_A_FLUX = [
    partial(_pattern_in_a_flux, "as fine as a level", "euclidean", 2e-3),
    partial(_pattern_in_a_flux, "across a diagonal", "chebyshev", 1e-2),
    partial(_pattern_in_a_flux, "beside the flux", "cityblock", 1e-3),
]
HARD_ON_COARSE_LEVELS = [
    *PATTERNS_IN_A_FLUX,
    *HARD_ON_ONE_LEVEL[:3],
    *(partial(_checkerboard_across_a_flux, m, depth) for m in METRICS[1:] for depth in (0.1, 0.5)),
    *(partial(_checkerboard_along_a_flux, m, x) for m in METRICS[1:] for x in (0, 0.5, 1)),
    *(partial(_stripes_across_a_diagonal, *x) for x in product((1, 2, 4), (1, 0.9), (0.1, 0.6))),
]
"""These are the worst cases for the ending on a coarse level."""
HARD_ON_TERRAIN = [
    _faint_detour,
    partial(_product, "walls", 0, 17),
    partial(_product, "walls", 0, 58),
    partial(_product, "cost", 1, 446),
]
"""These are worst cases with walls or a cost. No constant is derived from them."""
