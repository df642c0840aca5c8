"""Seeded random images of many kinds, shapes and spacings, and clouds of points."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import gaussian_filter

from common import METRICS

Sides = dict[int, tuple[int, int]]
"""By the number of axes, the least and the largest side of a grid, in cells."""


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


def _grid(rng: np.random.Generator, seed: int, sides: Sides) -> tuple[Maker, dict]:
    """Draw a grid, of which one in four is a volume, with its metric and its spacing."""
    ndim = 3 if seed % 4 == 0 else 2
    shape = tuple(int(n) for n in np.exp(rng.uniform(*np.log(sides[ndim]), ndim)))
    spacings = [1.0] * 3 + [rng.uniform(1, 3, ndim), rng.permutation([30, 1.5, 3][:ndim])]
    return Maker(rng, shape), {"metric": METRICS[seed % 3], "spacing": spacings[seed % 5]}


def pair(
    series: int, seed: int, sides: Sides, *, balance: str = "balanced"
) -> tuple[np.ndarray, np.ndarray, dict]:
    """Draw two images and their keywords. `balance` is "balanced", "unbalanced" or "partial"."""
    rng = np.random.default_rng([series, seed, *sides[2]])
    maker, options = _grid(rng, seed, sides)
    a, b = (x / x.sum() for x in maker.pair())
    if balance == "unbalanced":
        cells = np.exp(rng.uniform(np.log(0.6), np.log(3 * max(a.shape))))
        options["unbalanced"] = cells * np.min(options["spacing"])
        b *= rng.choice([1.0, 1.01, 1.4])
    if balance == "partial":
        options |= {"metric": "cityblock", "partial": True}
        b *= rng.choice([1.01, 1.3, 3, 0.03])
    return a, b, options


def group(series: int, seed: int, sides: Sides) -> tuple[np.ndarray, np.ndarray, dict]:
    """Draw 3 to 8 images, their weights in a barycenter, and its keywords."""
    rng = np.random.default_rng([series, seed])
    maker, options = _grid(rng, seed, sides)
    images = maker.group(rng.integers(3, 9), least=0.03)
    weights = np.ones(1)
    while weights.max() >= 0.5:  # Such an image would be the barycenter itself.
        weights = rng.dirichlet(np.full(len(images), rng.choice([1, 5, 1e9])))
    return images, weights, options


def _cloud(rng: np.random.Generator, count: int, ndim: int) -> np.ndarray:
    """Draw points in a cube, a Gaussian, clusters or a shell, or with heavy tails."""
    normal, centres = rng.normal(size=(count, ndim)), rng.random((rng.integers(2, 6), ndim))
    return [
        rng.random((count, ndim)),
        normal * rng.uniform(0.05, 0.4, ndim),
        rng.choice(centres, count) + normal * 10 ** rng.uniform(-3, -1),
        normal / np.linalg.norm(normal, axis=1, keepdims=True) * rng.uniform(0.1, 0.5),
        rng.standard_t(2, (count, ndim)) * 0.05,
    ][rng.integers(5)]


def clouds(series: int, seed: int) -> tuple[np.ndarray, np.ndarray, dict]:
    """Draw two clouds of 300 points each, of shape (300, axes), and their keywords."""
    rng, ndim = np.random.default_rng([series, seed]), 2 if seed % 4 else 3
    x = _cloud(rng, 300, ndim)
    y = [
        _cloud(rng, 300, ndim) + rng.random(ndim) * rng.integers(2),
        x + rng.normal(size=ndim) * 10 ** rng.uniform(-2, 0),
        x * rng.uniform(1.1, 2),
        x + rng.normal(size=x.shape) * 0.01 + np.arange(300)[:, None] % 2 * 0.5,
    ][rng.integers(4)]
    return x, y, {"metric": METRICS[seed % 3]}
