"""Speed at default settings, by kind of image, size and call.

python benchmarks/speed.py [classic] [classes] [awkward] [large] [small] [warm] [unbalanced]
    [barycenter]
"""

import gzip
import itertools
import statistics
import tracemalloc
from collections.abc import Callable, Iterator

import numpy as np
import scipy.ndimage

import beckmann
import peers
from common import METRICS, classic, data, dotmark, once, run_sections, seconds, table

Row = list[object]


def mean_ms(work: Callable[..., object], pairs: list, **options: object) -> float:
    """The mean time over image pairs, after one warm-up."""
    work(*pairs[0], **options)
    return 1e3 * statistics.mean(once(work, *pair, **options) for pair in pairs)


def with_arrays(a: np.ndarray, b: np.ndarray, **options: object) -> object:
    s = beckmann.solve(a, b, **options)
    return s.flux, s.potential


def classic_images() -> None:
    pairs = list(itertools.combinations(classic(512), 2))

    calls = {
        "distance, numba": (beckmann.distance, "numba"),
        "solve, numba": (beckmann.solve, "numba"),
        "solve with flux and potential, numba": (with_arrays, "numba"),
        "distance, numpy": (beckmann.distance, "numpy"),
        "solve, numpy": (beckmann.solve, "numpy"),
    }

    def rows() -> Iterator[Row]:
        for name, (work, backend) in calls.items():
            yield [
                name,
                *(mean_ms(work, pairs, metric=m, backend=backend, threads=1) for m in METRICS),
            ]

    table("ClassicImages 512, mean of 45 pairs, in ms", ["one thread", *METRICS], rows())


def classes() -> None:
    def rows() -> Iterator[Row]:
        for name in sorted(path.name for path in (data() / "dotmark").iterdir()):
            pairs = [(dotmark(name, 512, 1001), dotmark(name, 512, 1002))] * 3
            yield [name, *(mean_ms(beckmann.distance, pairs, metric=m, threads=1) for m in METRICS)]

    table("`distance` of pair 1001-1002 at 512, in ms", ["one thread", *METRICS], rows())


def radar() -> list[np.ndarray]:
    frames = []
    for path in sorted((data() / "field").glob("*.pgm.gz")):
        raw = np.frombuffer(gzip.decompress(path.read_bytes())[-1226 * 760 :], np.uint8)
        frames.append(np.where(raw == 255, 0.0, raw).reshape(1226, 760))
    return frames


def resized(images: list[np.ndarray], shape: tuple[int, int]) -> list[np.ndarray]:
    return [scipy.ndimage.zoom(x, np.divide(shape, x.shape), order=1) for x in images]


def awkward() -> None:
    images, frames = classic(512)[:4], radar()
    cases = {
        "509 x 521 against 512 x 512": (resized(images, (509, 521)), images),
        "radar 1226 x 760 against 1200 x 750": (frames, [x[13:-13, 5:-5].copy() for x in frames]),
    }

    def per_cell(group: list[np.ndarray], metric: str) -> float:
        pairs = itertools.combinations(group, 2)
        return sum(
            seconds(beckmann.solve, a, b, metric=metric, repeat=3) / a.size for a, b in pairs
        )

    rows = (
        [name, *(per_cell(odd, m) / per_cell(even, m) for m in METRICS)]
        for name, (odd, even) in cases.items()
    )
    table("Time per cell of an awkward size over a smooth one", ["grids", *METRICS], rows)


def large() -> None:
    import nibabel

    mri = nibabel.load(data() / "field" / "example4d.nii.gz").get_fdata()
    grid = np.ogrid[:256, :256, :256]

    def ball(centre: tuple[int, ...], width: float) -> np.ndarray:
        return np.exp(-sum((x - c) ** 2 for x, c in zip(grid, centre, strict=True)) / width**2)

    cases = {
        f"ClassicImages {1001 + i}-{1001 + j} at 4096 x 4096, float32": (
            resized([classic(512)[k].astype("f4") for k in (i, j)], (4096, 4096)),
            1.0,
        )
        for i, j in ((0, 1), (1, 8), (4, 7))
    } | {
        "MRI frames, 128 x 96 x 24": ([mri[..., k].copy() for k in (0, 1)], (2, 2, 2.2)),
        "Gaussians, 256 x 256 x 256": ([ball((90, 100, 110), 50), ball((160, 150, 130), 70)], 1.0),
    }

    def rows() -> Iterator[Row]:
        for name, ((a, b), spacing) in cases.items():
            tracemalloc.start()
            beckmann.solve(a, b, spacing=spacing)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            time, number = (
                min(once(work, a, b, spacing=spacing) for _ in range(2))
                for work in (beckmann.solve, beckmann.distance)
            )
            read = seconds(lambda a=a, b=b: (a.sum(), b.sum()))
            yield [name, time, peak / a.size, number, number / read]

    header = ["grid", "solve, s", "bytes a cell", "distance, s", "times the sums"]
    table("Large grids, Euclidean, on all cores", header, rows())


def small() -> None:
    import torch

    images = classic(32)
    pairs = list(itertools.combinations(images, 2))

    def rows() -> Iterator[Row]:
        for metric in METRICS:
            solvers = [peers.ours, peers.pot] + [peers.lemon] * (metric != "euclidean")
            times = [
                statistics.mean(seconds(s(a, b, metric), repeat=3) for a, b in pairs[::3])
                for s in solvers
            ]
            yield [metric, *(1e3 * t for t in times), *[""] * (3 - len(times))]

    table("One pair of 32 x 32, in ms", ["metric", "beckmann", "POT emd2", "LEMON"], rows())

    def loss_time(side: int, count: int) -> float:
        batch = itertools.islice(itertools.cycle(itertools.combinations(classic(side), 2)), count)
        a, b = (
            torch.tensor(np.array(x)[:, None], dtype=torch.float32)
            for x in zip(*batch, strict=True)
        )
        loss = beckmann.torch.WassersteinLoss()
        return seconds(lambda: loss(a.clone().requires_grad_(), b).backward(), repeat=9)

    header = ["the loss on 256 of 32 x 32", "on 16 of 256 x 256", "pairwise, 10 of 512 x 512"]
    row = [loss_time(32, 256), loss_time(256, 16), seconds(beckmann.pairwise, classic(512))]
    table("Batches on all cores, in s; the loss forward and backward", header, [row])


def warm() -> None:
    images = classic(512)
    noise = np.random.default_rng(0).normal(size=(512, 512))
    changes = {
        "1% noise on each pixel": lambda a: a * (1 + 0.01 * noise),
        "1% of another image": lambda a: 0.99 * a + 0.01 * images[9],
    }

    def ratio(change: Callable[[np.ndarray], np.ndarray], metric: str) -> float:
        times = []
        for a, b in itertools.combinations(images[:5], 2):
            starts = beckmann.solve(a, b, metric=metric), None
            times.append(
                [
                    seconds(beckmann.solve, change(a), b, metric=metric, init=s, repeat=3)
                    for s in starts
                ]
            )
        return float(np.divide(*np.sum(times, axis=0)))

    rows = ([name, *(ratio(change, m) for m in METRICS)] for name, change in changes.items())
    table("A warm start over a cold one: ClassicImages 512, 10 pairs", ["change", *METRICS], rows)


def unbalanced() -> None:
    a, b = map(beckmann.read, sorted((data() / "field").glob("*prcp*.nc")))

    def cost(price: float | None) -> float:
        return seconds(
            beckmann.solve, a.values, b.values, spacing=a.spacing, unbalanced=price, repeat=7
        )

    prices = (1, 5, 10, 30, 100, 500)
    row = [cost(price) / cost(None) for price in prices]
    table("The rainfall pair: unbalanced over balanced time", [f"{p} km" for p in prices], [row])


def barycenter() -> None:
    images = classic(512)
    pairs = list(zip(images, images[1:] + images[:1], strict=True))

    def row(metric: str) -> list[object]:
        ten = seconds(lambda: [beckmann.solve(*x, metric=metric) for x in pairs], repeat=3)
        whole = seconds(beckmann.barycenter, images, metric=metric, repeat=3)
        return [metric, whole, ten / 10, 10 * whole / ten]

    header = ["", "barycenter, s", "a solve, s", "in solves"]
    table("The ten ClassicImages at 512 x 512", header, map(row, METRICS))


if __name__ == "__main__":
    run_sections(
        classic=classic_images,
        classes=classes,
        awkward=awkward,
        large=large,
        small=small,
        warm=warm,
        unbalanced=unbalanced,
        barycenter=barycenter,
    )
