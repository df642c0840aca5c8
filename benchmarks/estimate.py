"""Check the default stopping rule on seeded problems of many kinds, shapes and spacings.

python benchmarks/estimate.py [small] [large] [unbalanced] [dotmark] [known]
    [tight] [partial] [barycenter] [barycenter_large] [barycenter_time]

It prints the error at `tol=1e-3`, as a share of `tol`, against a solve 30 times tighter, or for
`known` against the right answer. `tight` does the same at smaller tolerances. A barycenter's
error is the excess of its sum of distances, on small grids by the tests' conic solver.
"""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

import beckmann
import products
from common import METRICS, classic, dotmark, exact_rows, run_sections, seconds, table

Case = tuple[np.ndarray, np.ndarray, dict[str, object]]


class Maker:
    """Random images of one shape."""

    def __init__(self, rng: np.random.Generator, shape: tuple[int, ...]) -> None:
        self.rng, self.shape = rng, shape

    def noise(self) -> np.ndarray:
        return self.rng.random(self.shape)

    def field(self) -> np.ndarray:
        x = gaussian_filter(
            self.rng.normal(size=self.shape), self.rng.uniform(0.7, max(self.shape) / 5 + 1)
        )
        return (x - x.mean()) / x.std()

    def smooth(self) -> np.ndarray:
        return np.exp(0.5 * self.field())

    def heavy_tailed(self) -> np.ndarray:
        return np.exp(3 * self.field())

    def mask(self) -> np.ndarray:
        return 1.0 * (self.field() > 0)

    def points(self) -> np.ndarray:
        x, count = np.zeros(self.shape), int(np.exp(self.rng.uniform(0, 5)))
        x.flat[self.rng.integers(0, x.size, count)] = self.rng.uniform(0.05, 1, count)
        return x

    def _offsets(self) -> np.ndarray:
        return np.moveaxis(np.indices(self.shape), 0, -1) - self.rng.integers(self.shape)

    def blob(self) -> np.ndarray:
        width = self.rng.uniform(0.7, max(self.shape) / 6 + 1)
        return np.exp(-(self._offsets() ** 2).sum(-1) / (2 * width**2))

    def line(self) -> np.ndarray:
        normal = self.rng.normal(size=len(self.shape))
        return 1.0 * (np.abs(self._offsets() @ normal) < 0.8 * np.linalg.norm(normal))

    def spiky(self) -> np.ndarray:
        smooth, points = self.smooth(), self.points()
        return smooth / smooth.sum() + 0.1 * points / points.sum()

    def nudged(self, a: np.ndarray) -> np.ndarray:
        """A few values swapped with their neighbours, which coarse levels may not see at all."""
        b = a.copy()
        for _ in range(self.rng.integers(1, 6)):
            *row, column = self.rng.integers(self.shape) // 2 * 2
            b[*row, column : column + 2] = b[*row, column : column + 2][::-1]
        return b

    def kind(self) -> Callable[[], np.ndarray]:
        kinds = (
            self.noise,
            self.smooth,
            self.heavy_tailed,
            self.mask,
            self.points,
            self.blob,
            self.line,
            self.spiky,
        )
        return kinds[self.rng.integers(len(kinds))]

    def pair(self) -> tuple[np.ndarray, np.ndarray]:
        """Two images of a kind, or one with a shifted, barely changed, patched or nudged copy."""
        kind = self.kind()
        a = kind()
        others: list[Callable[[], np.ndarray]] = [
            *[kind] * 5,
            lambda: np.roll(a, self.rng.integers(1, 3, a.ndim), range(a.ndim)),
            lambda: a * (1 + 1e-5 * self.field()),
            lambda: a + a.mean() * self.blob(),
            lambda: self.nudged(a),
            lambda: self.nudged(a) + 1e-3 * a.mean() * self.smooth(),
        ]
        return a, others[self.rng.integers(len(others))]()

    def group(self, count: int, *, least: float) -> np.ndarray:
        """Images of one kind or many, stripes, or copies: shifted, patched or off by `least`."""
        kind = self.kind()
        a = kind()
        makers: list[Callable[[], np.ndarray]] = [
            *[kind] * 3,
            lambda: self.kind()(),
            lambda: np.broadcast_to(kind().mean(axis=0), a.shape),
            lambda: np.roll(a, self.rng.integers(0, 4, a.ndim), range(a.ndim)),
            lambda: a * (1 + least * self.field()),
            lambda: a + a.mean() * self.blob(),
            lambda: self.nudged(a) + least * a.mean() * self.smooth(),
        ]
        make = makers[self.rng.integers(len(makers))]
        return np.array([x / x.sum() for x in (make() for _ in range(count))])


def cases(count: int, sides: dict[int, tuple[int, int]], priced: bool = False) -> Iterator[Case]:
    for seed in range(count):
        rng = np.random.default_rng([seed, count])
        ndim = 3 if seed % 4 == 0 else 2
        shape = tuple(int(n) for n in np.exp(rng.uniform(*np.log(sides[ndim]), ndim)))
        spacings = [1.0] * 3 + [rng.uniform(1, 3, ndim), rng.permutation([30, 1.5, 3][:ndim])]
        options = {"ndim": ndim, "metric": METRICS[seed % 3], "spacing": spacings[seed % 5]}
        a, b = Maker(rng, shape).pair()
        if priced:
            cells = np.exp(rng.uniform(np.log(0.6), np.log(3 * max(shape))))
            options["unbalanced"] = cells * np.min(options["spacing"])
            a, b = a / a.sum(), b / b.sum() * rng.choice([1.0, 1.01, 1.4])
        yield a, b, options


SUMMARY = ["problems", "median", "99th percentile", "largest", "over tol"]


def summary(errors: list[float]) -> list[object]:
    return [len(errors), *np.quantile(errors, [0.5, 0.99, 1.0]), int(np.sum(np.greater(errors, 1)))]


def report(title: str, problems: Iterable[Case]) -> None:
    errors = []
    for a, b, options in problems:
        with warnings.catch_warnings(action="ignore", category=beckmann.ConvergenceWarning):
            tight = beckmann.distance(a, b, method="prox-pdhg", tol=3e-5, max_iter=4000, **options)
        if tight > 0:
            errors.append(
                1e3 * abs(beckmann.distance(a, b, method="prox-pdhg", **options) / tight - 1)
            )
    table(title, SUMMARY, [summary(errors)])


def dotmark_cases() -> Iterator[Case]:
    for row in exact_rows():
        a, b = (dotmark(row["class"], int(row["size"]), int(row[k])) for k in "ab")
        yield a, b, {"metric": row["metric"]}


def known(
    series: int,
    count: int,
    *,
    tol: float = 1e-3,
    kinds: Iterable[str] = products.KINDS,
    longest: int = 360,
) -> None:
    """Products of lines. In a box, `distance` may end on a coarse level and is tried too."""

    def worst(a: np.ndarray, b: np.ndarray, options: dict[str, object], right: float) -> float:
        found = [beckmann.solve(a, b, method="prox-pdhg", tol=tol, **options).distance]
        if options.keys() <= {"metric", "spacing"}:
            found.append(beckmann.distance(a, b, method="prox-pdhg", tol=tol, **options))
        return np.abs(np.divide(found, right) - 1).max() / tol

    rows = (
        [kind, *summary([worst(*x) for x in products.cases(kind, series, count, longest=longest)])]
        for kind in kinds
    )
    table(f"Products of two lines, series {series}, tol={tol:g}", ["", *SUMMARY], rows)


def tight() -> None:
    kinds = [kind for kind in products.KINDS if kind not in ("walls", "cost")]
    for tol in 1e-4, 1e-5:
        known(10, 200, tol=tol, kinds=kinds, longest=120)
    pairs = ("ClassicImages", 1002, 1009), ("MicroscopyImages", 1001, 1002)
    images = {name: [dotmark(name, 256, k) for k in numbers] for name, *numbers in pairs}
    rows = (
        [name, *(beckmann.solve(*x, tol=1e-5, metric=m).levels[-1].iterations for m in METRICS)]
        for name, x in images.items()
    )
    table("Iterations on the finest grid at 256 x 256, tol=1e-05", ["", *METRICS], rows)


def partial_matches() -> None:
    """Against the exact method, in the cityblock metric."""
    errors = []
    for a, b, options in cases(240, {2: (8, 44), 3: (4, 12)}):
        b = (
            b
            * (a.sum() / b.sum())
            * np.random.default_rng(len(errors)).choice([1.01, 1.3, 3, 0.03])
        )
        options |= {"metric": "cityblock", "partial": True}
        if right := beckmann.distance(a, b, method="exact", **options):
            found = beckmann.distance(a, b, method="prox-pdhg", **options)
            errors.append(1e3 * abs(found / right - 1))
    table("Partial matches", SUMMARY, [summary(errors)])


def groups(
    series: int, count: int, sides: dict[int, tuple[int, int]], *, least: float
) -> Iterator[Case]:
    """3 to 8 images and their weights, of which none decides alone."""
    for seed in range(count):
        rng = np.random.default_rng([series, seed])
        ndim = 3 if seed % 4 == 0 else 2
        shape = tuple(int(n) for n in np.exp(rng.uniform(*np.log(sides[ndim]), ndim)))
        spacings = [1.0] * 3 + [rng.uniform(1, 3, ndim), rng.permutation([30, 1.5, 3][:ndim])]
        images = Maker(rng, shape).group(rng.integers(3, 9), least=least)
        weights = rng.dirichlet(np.full(len(images), rng.choice([1, 5, 1e9])))
        if weights.max() < 0.5:
            yield images, weights, {"metric": METRICS[seed % 3], "spacing": spacings[seed % 5]}


def excess_by_conic(images: np.ndarray, weights: np.ndarray, options: dict[str, object]) -> float:
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    import conic

    centre = beckmann.barycenter(images, weights, **options)
    if min(np.abs(x - centre).sum() for x in images) > 1e-14:
        with suppress(AssertionError):  # It loses the digits of close images.
            found = weights @ [conic.optimum(x, centre, **options) for x in images]
            return found / conic.least_sum(images, weights, **options) - 1
    return excess_by_tight(images, weights, options)


def excess_by_tight(images: np.ndarray, weights: np.ndarray, options: dict[str, object]) -> float:
    tight = {"tol": 3e-5, "max_iter": 2000, **options}
    centres = [beckmann.barycenter(images, weights, **options)]
    with warnings.catch_warnings(action="ignore", category=beckmann.ConvergenceWarning):
        centres.append(beckmann.barycenter(images, weights, **tight))
        tight |= {"ndim": images.ndim - 1, "method": "prox-pdhg"}
        found, least = (weights @ beckmann.solve(images, x, **tight).distance for x in centres)
    return found / least - 1 if least > 1e-12 else np.nan


def barycenters(title: str, excess: Callable[..., float], problems: Iterable[Case]) -> None:
    found = [(case[2]["metric"], 1e3 * excess(*case)) for case in problems]
    rows = ([m, *summary([x for own, x in found if own == m and np.isfinite(x)])] for m in METRICS)
    table(title, ["", *SUMMARY], rows)


def barycenter_time() -> None:
    images = classic(512)
    pairs = list(zip(images, images[1:] + images[:1], strict=True))

    def row(metric: str) -> list[object]:
        ten = seconds(lambda: [beckmann.solve(*x, metric=metric) for x in pairs], repeat=3)
        own = seconds(beckmann.barycenter, images, metric=metric, repeat=3)
        return [metric, own, ten / 10, 10 * own / ten]

    header = ["", "barycenter, s", "a solve, s", "in solves"]
    table("The ten ClassicImages at 512 x 512", header, map(row, METRICS))


if __name__ == "__main__":
    run_sections(
        known=lambda: known(9, 400),
        tight=tight,
        partial=partial_matches,
        unbalanced=lambda: report(
            "Unbalanced, sides of 8 to 120, in 3D 4 to 20",
            cases(300, {2: (8, 120), 3: (4, 20)}, priced=True),
        ),
        small=lambda: report("Sides of 2 to 70, in 3D to 16", cases(900, {2: (2, 70), 3: (2, 16)})),
        large=lambda: report(
            "Sides of 70 to 300, in 3D 10 to 40", cases(120, {2: (70, 300), 3: (10, 40)})
        ),
        dotmark=lambda: report("The pairs of DOTmark's exact table", dotmark_cases()),
        barycenter=lambda: barycenters(
            "Barycenters, sides of 2 to 20, in 3D to 6, against Clarabel",
            excess_by_conic,
            groups(1, 300, {2: (2, 21), 3: (2, 7)}, least=0.03),
        ),
        barycenter_large=lambda: barycenters(
            "Barycenters, sides of 20 to 100, in 3D 6 to 16",
            excess_by_tight,
            groups(2, 60, {2: (20, 101), 3: (6, 17)}, least=1e-5),
        ),
        barycenter_time=barycenter_time,
    )
