"""Seeded pairs whose difference coarse levels miss, wholly or partly."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.ndimage import gaussian_filter, zoom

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
        return self._interleaved(sum((x + shift) // width for x in self.index))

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

    def mixed(self, pair: Pair) -> Pair:
        """The pair with a smooth change, from a faint one to a strong one."""
        strength = 10 ** self.rng.uniform(-1.5, 0.5)
        if self.rng.integers(2):
            return pair[0] * self.smooth() ** strength, pair[1] * self.smooth() ** strength
        a, b = (x / x.mean() + strength * self.smooth() for x in pair)
        return a, b


KINDS = "checkerboards", "stripes", "shift", "photons", "lattices", "patch", "shapes", "slide"
SHAPES = (256, 256), (384, 300), (512, 512), (256, 256), (275, 411)


def cases(
    kind: str, series: int, count: int
) -> Iterator[tuple[np.ndarray, np.ndarray, dict[str, object]]]:
    """Three in four are mixed with a smooth change."""
    for seed in range(count):
        rng = np.random.default_rng([series, KINDS.index(kind), seed])
        maker = Maker(rng, SHAPES[seed % len(SHAPES)])
        make: Callable[[], Pair] = getattr(maker, kind)
        a, b = maker.mixed(make()) if seed % 4 else make()
        spacing = (1.0, 1.0) if seed % 7 else (1.0, rng.uniform(1, 3))
        yield (
            a,
            b,
            {"metric": ("cityblock", "euclidean", "chebyshev")[seed % 3], "spacing": spacing},
        )
