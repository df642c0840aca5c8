"""Time the whole `solve` call at default settings, in DCT pairs measured in the same run.

python benchmarks/speed.py [classic] [classes] [awkward] [large] [small] [warm]
    [unbalanced] [command]
"""

import gzip
import itertools
import os
import statistics
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import scipy.ndimage

import beckmann
import peers
from common import METRICS, classic, data, dct_pair, dotmark, once, run_sections, seconds, table

Row = list[object]


def in_pairs(work: Callable[..., object], pairs: list, **options: object) -> float:
    """The mean time over image pairs, with the yardstick taken between them."""
    work(*pairs[0], **options)
    shape = pairs[0][0].shape
    times = [(once(work, *pair, **options), dct_pair(shape, 3)) for pair in pairs]
    return statistics.mean(t for t, _ in times) / statistics.median(unit for _, unit in times)


def with_arrays(a: np.ndarray, b: np.ndarray, **options: object) -> object:
    s = beckmann.solve(a, b, **options)
    return s.flux, s.potential


def classic_images() -> None:
    import torch

    pairs = list(itertools.combinations(classic(512), 2))

    def rows() -> Iterator[Row]:
        for backend, threads in itertools.product(("numba", "numpy", "torch"), (1, 2)):
            torch.set_num_threads(threads)
            options = {"backend": backend, "threads": threads}
            yield [
                backend,
                threads,
                *(in_pairs(beckmann.solve, pairs, metric=m, **options) for m in METRICS),
            ]
        yield [
            "numba, reading flux and potential too",
            1,
            *(in_pairs(with_arrays, pairs, metric=m, threads=1) for m in METRICS),
        ]

    title = (
        f"ClassicImages 512, mean of 45 pairs; a DCT pair is {dct_pair((512, 512)) * 1e3:.1f} ms"
    )
    table(title, ["backend", "threads", *METRICS], rows())


def classes() -> None:
    def rows() -> Iterator[Row]:
        for name in sorted(path.name for path in (data() / "dotmark").iterdir()):
            pairs = [(dotmark(name, 512, 1001), dotmark(name, 512, 1002))] * 3
            cells = (
                [in_pairs(beckmann.solve, pairs, metric=m, threads=t) for t in (1, 2)]
                for m in METRICS
            )
            yield [name, *(f"{one:.1f} / {two:.1f}" for one, two in cells)]

    table("Pair 1001-1002 at 512, one / two threads", ["class", *METRICS], rows())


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
        "ClassicImages at 4096 x 4096, float32": (
            resized([x.astype("f4") for x in classic(512)[:2]], (4096, 4096)),
            1.0,
        ),
        "MRI frames, 128 x 96 x 24": ([mri[..., k].copy() for k in (0, 1)], (2, 2, 2.2)),
        "Gaussians, 256 x 256 x 256": ([ball((90, 100, 110), 50), ball((160, 150, 130), 70)], 1.0),
    }

    def rows() -> Iterator[Row]:
        for name, ((a, b), spacing) in cases.items():
            tracemalloc.start()
            beckmann.solve(a, b, spacing=spacing)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            times = [once(beckmann.solve, a, b, spacing=spacing, threads=t) for t in (1, 2)]
            unit = dct_pair(a.shape, 3)
            yield [name, *(f"{t / unit:.1f} ({t:.2f} s)" for t in times), peak / a.size, peak / 1e9]

    table(
        "Large grids, euclidean",
        ["grid", "one thread", "two threads", "bytes a cell", "GB"],
        rows(),
    )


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

    batch = list(itertools.islice(itertools.cycle(pairs), 256))
    a, b = (
        torch.tensor(np.array(x)[:, None], dtype=torch.float32) for x in zip(*batch, strict=True)
    )
    loss = beckmann.torch.WassersteinLoss()
    ours = seconds(lambda: loss(a.clone().requires_grad_(), b).backward())
    loop = sum(once(peers.pot(x, y, "euclidean")) for x, y in batch)
    table(
        "256 pairs of 32 x 32, in s",
        ["loss, forward and backward", "loop over emd2", "ratio"],
        [[ours, loop, loop / ours]],
    )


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


def command() -> None:
    files = [Path(__file__).parents[1] / "examples" / name for name in ("ring.png", "blobs.png")]
    with tempfile.TemporaryDirectory() as cache:
        options = {
            "env": {**os.environ, "NUMBA_CACHE_DIR": cache},
            "check": True,
            "capture_output": True,
        }
        line = [sys.executable, "-m", "beckmann", "distance", *files]
        row = [once(subprocess.run, line, **options), seconds(subprocess.run, line, **options)]
    table("The command on the example images, in s", ["first call", "later calls"], [row])


if __name__ == "__main__":
    run_sections(
        classic=classic_images,
        classes=classes,
        awkward=awkward,
        large=large,
        small=small,
        warm=warm,
        unbalanced=unbalanced,
        command=command,
    )
