"""What each of the Numba backend's kernels gains: a call's time without it, over its time with it.

python benchmarks/kernels.py [passes] [iterations] [others]
"""

import itertools
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from unittest.mock import patch

import numpy as np

import beckmann
from beckmann_backends.numba import NumbaBackend, _level, _poisson
from beckmann_backends.numpy import NumpyBackend
from common import classic, once, run_sections, table

REPEAT = 11
Work = Callable[[], object]
distance, solve = (partial(f, threads=1) for f in (beckmann.distance, beckmann.solve))


def portable(*names: str) -> AbstractContextManager[object]:
    """A context in which these primitives are NumPy's."""
    return patch.multiple(NumbaBackend, **{name: getattr(NumpyBackend, name) for name in names})


def gain(work: Work, switched_off: AbstractContextManager[object]) -> float:
    """The ratio of the least times without a kernel and with it, taken in turn."""
    times = []
    for _ in range(REPEAT):
        with switched_off:
            without = once(work)
        times.append((without, once(work)))
    without, with_it = np.min(times, axis=0)
    return float(without / with_it)


def report(*cases: tuple[str, str, Work, AbstractContextManager[object]]) -> None:
    rows = ([kernel, task, gain(work, switched_off)] for kernel, task, work, switched_off in cases)
    table("Time without a kernel, over time with it", ["Kernel", "Task", "Ratio"], rows)


def photographs(function: Callable[..., object], side: int = 512, **options: object) -> Work:
    """Work on five pairs of ClassicImages."""
    images = classic(512)
    return lambda: [
        function(images[k][:, :side], images[k + 3][:, :side], **options) for k in range(5)
    ]


def passes() -> None:
    full, number = photographs(solve, metric="cityblock"), photographs(distance, metric="cityblock")
    bounds = photographs(lambda a, b: solve(a, b, metric="chebyshev").bounds())
    report(
        ("`survey` and `difference`", "`solve`, cityblock", full, portable("survey", "difference")),
        ("`halve`", "`distance`, cityblock", number, portable("halve")),
        ("`resample`", "`distance`, cityblock", number, portable("resample")),
        ("`envelope`", "`bounds()`, Chebyshev", bounds, portable("envelope")),
    )


def iterations() -> None:
    a, b = np.float32(list(itertools.combinations(classic(32), 2))).swapaxes(0, 1)
    batch, full = partial(solve, a, b, ndim=2), photographs(solve)
    photo = classic(512)[1]
    noisy = partial(solve, photo, np.random.default_rng(0).poisson(50 * photo / photo.mean()))
    by_rows, as_one_run = (patch.object(_level, "SMALL_CELLS", n) for n in (0, np.inf))
    without_padding = patch.object(_poisson, "_cached", unpadded(_poisson._cached))  # noqa: SLF001
    report(
        ("`poisson`", "`solve`", full, portable("poisson", "_level")),
        ("`sweep`", "`solve`", full, portable("sweep", "_level")),
        ("The loop of a level", "45 pairs of 32²", batch, portable("_level")),
        ("The general traversal", "45 pairs of 32²", batch, by_rows),
        ("The traversal by rows", "Photon noise", noisy, as_one_run),
        ("Padding a prime width", "`solve`, 512 x 509", photographs(solve, 509), without_padding),
    )


def unpadded(choose: Callable[..., object]) -> Callable[..., object]:
    """A choice of Poisson solver that leaves to SciPy what would be padded."""
    return lambda *given: (
        None if type(solver := choose(*given)) is _poisson.PaddedPoisson else solver
    )


def others() -> None:
    a, b = (image[::4, ::4] for image in classic(512)[:2])
    walls = np.zeros(a.shape, bool)
    walls[20:110, 60:64] = True
    around = partial(distance, a * ~walls, b * ~walls, domain=beckmann.Grid(walls=walls))
    exact = partial(distance, a[::8, ::8], b[::8, ::8], method="exact")
    report(
        ("`multigrid`", "A wall, 128²", around, portable("multigrid")),
        ("`weighted_sweep`", "A wall, 128²", around, portable("weighted_sweep")),
        ("The network simplex", "The exact method, 16²", exact, portable("_simplex")),
    )


if __name__ == "__main__":
    run_sections(passes=passes, iterations=iterations, others=others)
