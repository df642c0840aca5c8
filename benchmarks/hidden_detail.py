"""Seeded pairs whose difference coarse levels miss, wholly or partly."""

from collections.abc import Callable
from functools import reduce

import numpy as np
from scipy.ndimage import gaussian_filter, zoom

import beckmann
from products import line

Pair = tuple[np.ndarray, np.ndarray]


class Maker:
    """Random pairs of one shape."""

    def __init__(self, rng: np.random.Generator, shape: tuple[int, ...]) -> None:
        self.rng, self.shape = rng, shape
        self.index = np.ix_(*map(np.arange, shape))

    def field(self, width: float) -> np.ndarray:
        step = max(int(width // 3), 1)
        x = gaussian_filter(self.rng.normal(size=[n // step + 2 for n in self.shape]), width / step)
        x = zoom(x, step, order=1)[tuple(map(slice, self.shape))]
        return (x - x.mean()) / x.std()

    def smooth(self) -> np.ndarray:
        return np.exp(0.5 * self.field(min(self.shape) / self.rng.uniform(5, 20)))

    def blob(self, width: float, centre: np.ndarray | None = None) -> np.ndarray:
        centre = (
            self.rng.uniform(0.2, 0.8, len(self.shape)) * self.shape if centre is None else centre
        )
        return np.exp(
            -sum((x - c) ** 2 for x, c in zip(self.index, centre, strict=True)) / (2 * width**2)
        )

    def _width(self) -> int:
        return int(self.rng.choice([1, 1, 2, 2, 3, 4, 4, 6, 8, 16]))

    def _interleaved(self, board: np.ndarray) -> Pair:
        board = np.broadcast_to(board % 2, self.shape)
        return 1.0 * board, 1.0 - board

    def checkerboards(self) -> Pair:
        width, shift = self._width(), self.rng.integers(2)
        # In a volume the pattern mostly runs along two axes alone.
        spared = self.rng.integers(4) if len(self.shape) == 3 else None
        axes = (x for k, x in enumerate(self.index) if k != spared)
        return self._interleaved(sum((x + shift) // width for x in axes))

    def stripes(self) -> Pair:
        along = self.index[self.rng.integers(len(self.shape))]
        return self._interleaved((along + self.rng.integers(2)) // self._width())

    def shift(self) -> Pair:
        a = np.exp(self.field(self.rng.choice([1, 3, 10])))
        return a, np.roll(a, 1, self.rng.integers(a.ndim))

    def photons(self) -> Pair:
        rate = self.smooth() * 10 ** self.rng.uniform(-1.5, 2)
        return 1.0 * self.rng.poisson(rate), 1.0 * self.rng.poisson(rate)

    def lattices(self) -> Pair:
        period, both = int(self.rng.choice([2, 3, 4, 8])), np.zeros((2, *self.shape))
        for x in both:
            x[tuple(slice(self.rng.integers(period), None, period) for _ in self.shape)] = 1
        return both[0], both[1]

    def patch(self) -> Pair:
        """A small textured patch beside a large, smooth move."""
        where, side = self.blob(min(self.shape) / 25), min(self.shape)
        where *= 10 ** self.rng.uniform(-1, 1) / where.sum()
        clouds = (self.blob(side / 10) for _ in "ab")
        a, b = (x / x.sum() + where * y for x, y in zip(clouds, self.checkerboards(), strict=True))
        return a, b

    def shapes(self) -> Pair:
        """Sharp edges and thin lines, which lie anywhere within the coarse cells."""
        level, thin = self.rng.uniform(0, 1.5), self.rng.integers(2)
        fields = (self.field(min(self.shape) / 10) for _ in "ab")
        a, b = (1.0 * (np.abs(x - level) < 0.05 if thin else x > level) for x in fields)
        return a, b

    def slide(self) -> Pair:
        """A smooth blob that moves a little, along an axis or not."""
        centre, width = np.divide(self.shape, 2), min(self.shape) / self.rng.uniform(6, 40)
        move = self.rng.normal(size=len(self.shape)) * self.rng.integers(2, size=len(self.shape))
        return self.blob(width, centre), self.blob(
            width, centre + (move + 0.05) * 2 ** self.rng.uniform(0, 5)
        )

    def clouds(self) -> Pair:
        """A few blobs each, many of them on a border, a corner or a pole."""

        def cloud() -> np.ndarray:
            centre = self.rng.uniform(-0.25, 1.25, len(self.shape)).clip(0, 1) * self.shape - 0.5
            x = self.blob(min(self.shape) / 2 ** self.rng.uniform(2.5, 5.5), centre)
            return x / x.sum()

        a, b = (sum(cloud() for _ in range(self.rng.integers(1, 4))) for _ in "ab")
        return a, b

    def products(self) -> Pair:
        """Of one line for each axis, which the two may share: sheets and rods of mass."""
        first = [line(self.rng, n) for n in self.shape]
        second = [x if self.rng.integers(3) == 0 else line(self.rng, len(x)) for x in first]
        return reduce(np.multiply.outer, first), reduce(np.multiply.outer, second)

    def textures(self) -> Pair:
        """A pattern that lies in the way of a broad flux, which runs along an axis or across."""
        first, second = self.checkerboards() if self.rng.integers(3) else self.stripes()
        way = self.rng.integers(-1, 2, len(self.shape))
        way[self.rng.integers(len(way))] = 1
        way = way * self.rng.choice([1, 1, 0.95], len(way))
        # It may run from the middle to both ends, so that first-order terms cancel.
        fold = self.rng.choice([np.positive, np.positive, np.abs])
        height = sum(w * fold(x / x.size - 0.5) for w, x in zip(way, self.index, strict=True))
        tilt, depth = 10 ** self.rng.uniform(-0.5, 1), 10 ** self.rng.uniform(-1.5, 0.5)
        return np.exp(tilt * height) + depth * first, np.exp(-tilt * height) + depth * second

    def scenes(self) -> Pair:
        """Draw images like photographs: regions with sharp edges, and detail at every scale."""

        def scene() -> np.ndarray:
            widths = min(self.shape) / 4.0 ** np.arange(1, 5)
            height = sum(self.field(width) * width**0.5 for width in widths) / widths[0] ** 0.5
            return np.exp(0.3 * height + 0.5 * (self.field(widths[0] / 2) > 0))

        return scene(), scene()

    def mixed(self, pair: Pair) -> Pair:
        """The pair with a smooth change, from a faint one to a strong one."""
        strength = 10 ** self.rng.uniform(-1.5, 0.5)
        if self.rng.integers(2):
            return pair[0] * self.smooth() ** strength, pair[1] * self.smooth() ** strength
        a, b = (x / x.mean() + strength * self.smooth() for x in pair)
        return a, b


KINDS = "checkerboards", "stripes", "shift", "photons", "lattices", "patch", "shapes", "slide"
LONG_MOVES = "clouds", "products", "textures", "scenes"
SHAPES = {
    "box": [(256, 256), (192, 300), (384, 384), (256, 256), (275, 211)],
    "periodic": [(256, 256), (192, 300), (384, 384), (180, 360), (276, 210)],
    "sphere": [(181, 360), (128, 256), (241, 480), (180, 360), (145, 288)],
    "volume": [(48, 48, 48), (64, 40, 32), (33, 100, 35), (48, 48, 48), (96, 32, 36)],
    "periodic volume": [(48, 48, 48), (64, 40, 32), (32, 100, 36), (48, 48, 48), (96, 32, 36)],
}


def _sphere(rng: np.random.Generator, rows: int, columns: int) -> beckmann.Sphere:
    """The globe, with rows on the poles if they are odd, or a band or a region of it."""
    lat = np.linspace(90, -90, rows) * (1 if rows % 2 else 1 - 1 / rows)
    lon, extent = np.arange(columns) * 360 / columns, rng.integers(4)
    if extent < 2:
        south = rng.uniform(-90, 40)
        lat = np.linspace(south, min(south + rng.uniform(30, 120), 90), rows)
    if extent < 1:
        lon *= rng.uniform(0.1, 0.5)
    return beckmann.Sphere(lat, lon, density=bool(rng.integers(2)))


def _options(rng: np.random.Generator, ground: str, seed: int) -> dict[str, object]:
    shape = SHAPES[ground][seed % len(SHAPES[ground])]
    if ground == "sphere":
        return {"domain": _sphere(rng, *shape)}
    options: dict[str, object] = {
        "metric": ("cityblock", "euclidean", "chebyshev")[seed % 3],
        "spacing": (*[1.0] * (len(shape) - 1), 1.0 if seed % 7 else rng.uniform(1, 3)),
    }
    if "periodic" in ground:
        wraps = rng.integers(1, 2 ** len(shape))
        options["domain"] = beckmann.Grid(tuple(bool(wraps >> k & 1) for k in range(len(shape))))
    return options


def case(
    kind: str, series: int, seed: int, ground: str
) -> tuple[np.ndarray, np.ndarray, dict[str, object]]:
    """Three in four of `KINDS` are mixed with a smooth change, and one in four of the others."""
    rng = np.random.default_rng([series, (KINDS + LONG_MOVES).index(kind), seed])
    maker = Maker(rng, SHAPES[ground][seed % len(SHAPES[ground])])
    make: Callable[[], Pair] = getattr(maker, kind)
    a, b = maker.mixed(make()) if (seed % 4 > 0) == (kind in KINDS) else make()
    return a, b, _options(rng, ground, seed)
