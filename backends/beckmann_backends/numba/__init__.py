"""The compiled backend: NumPy arrays, with every primitive fused by Numba."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from beckmann._arrays import Array, Field, Host
from beckmann.backend import Move, Stencil, Taps
from beckmann_backends.numba import _grid_kernels
from beckmann_backends.numba._poisson import poisson_for
from beckmann_backends.numba._sweep import Sweep
from beckmann_backends.numpy import NumpyBackend


class NumbaBackend(NumpyBackend):
    """Serial kernels that release the GIL, on the package's own threads.

    Numba's threading layers are avoided: one is not safe under fork, the other not under threads.
    """

    def poisson(self, stencil: Stencil, like: Array) -> Callable[[Array], Array]:
        if len(stencil.shape) == 1:
            return super().poisson(stencil, like)
        return partial(poisson_for(stencil, like.dtype).solve, threads=self.threads)

    def sweep(self, stencil: Stencil, like: Array) -> Callable[..., tuple[Field, Array, Array]]:
        return Sweep(stencil, like.dtype, self.threads)

    def resample(self, x: Array, taps: Sequence[Taps | None]) -> Array:
        if taps[-1] is not None and len(taps[-1].index) != 2:
            return super().resample(x, taps)
        index, weight = _tap_tables(tuple(taps), x.shape[1:], x.dtype)
        out = np.empty((len(x), *(table.shape[1] for table in index)), x.dtype)
        line = np.empty(x.shape[-1], x.dtype)
        _grid_kernels.resample(out, _four_axes(np.ascontiguousarray(x)), index, weight, line)
        return out.reshape(len(x), *out.shape[5 - x.ndim :])

    def envelope(self, x: Array, moves: Sequence[Move]) -> Array:
        x = x.copy()
        for offset, cost in moves:
            i, j, k = (0,) * (3 - len(offset)) + offset
            _grid_kernels.running_minimum(_four_axes(x), i, j, k, cost)
            _grid_kernels.running_minimum(_four_axes(x), -i, -j, -k, cost)
        return x


def _four_axes(x: Host) -> Host:
    return x.reshape(len(x), *(1,) * (4 - x.ndim), *x.shape[1:])


@lru_cache(maxsize=512)
def _tap_tables(
    taps: tuple[Taps | None, ...], shape: tuple[int, ...], dtype: Any
) -> tuple[tuple[Host, ...], tuple[Host, ...]]:
    """The taps of three axes as the kernel takes them, with the identity where there are none."""
    lead = 3 - len(shape)
    full = []
    for axis, (tap, n) in enumerate(zip((None,) * lead + taps, (1,) * lead + shape, strict=True)):
        count = 2 if axis == 2 else 1
        full.append(tap or Taps(np.tile(np.arange(n), (count, 1)), np.full((count, n), 1 / count)))
    return (
        tuple(np.ascontiguousarray(tap.index, np.uint32) for tap in full),
        tuple(np.ascontiguousarray(tap.weight, dtype) for tap in full),
    )
