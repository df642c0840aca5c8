"""The compiled backend: NumPy arrays, with every primitive fused by Numba."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from beckmann.backend import Array, DomainStencil, Field, Host, Move, Stencil, Taps, takes_domains
from beckmann_backends.numba import _grid_kernels, _mass_kernels
from beckmann_backends.numba._poisson import poisson_for
from beckmann_backends.numba._sweep import Sweep
from beckmann_backends.numpy import NumpyBackend

COMPILED_CELLS = 2**15
"""Smaller inputs are read by NumPy, so that a closed form never waits for the compiler."""


class NumbaBackend(NumpyBackend):
    """Serial kernels that release the GIL, on the package's own threads.

    Numba's threading layers are avoided: one is not safe under fork, the other not under threads.
    """

    temporaries = 1

    def survey(self, a: Array, b: Array, dtype: Any) -> Array:
        if a.size < COMPILED_CELLS:
            return super().survey(a, b, dtype)
        a, b = _rows(a, b)
        sums = np.zeros((len(a), 3))
        _mass_kernels.sums(a, b, sums)
        columns = a.min(1), a.max(1), sums[:, 0], b.min(1), b.max(1), sums[:, 1], sums[:, 2]
        return np.stack(columns, axis=1)

    def difference(self, a: Array, b: Array, ratio: Array, excess: Array) -> tuple[Array, Array]:
        if a.size < COMPILED_CELLS:
            return super().difference(a, b, ratio, excess)
        rho, sums = np.empty(a.shape), np.empty((len(a), 3))
        a, b = _rows(a, b)
        _mass_kernels.difference(a, b, ratio, excess, rho.reshape(len(a), -1), sums)
        return rho, sums

    @takes_domains
    def poisson(self, stencil: Stencil, like: Array) -> Callable[[Array], Array]:
        if isinstance(stencil, DomainStencil):
            stencil = stencil.with_radii(None)
            if stencil.periodic[0]:
                return super().poisson(stencil, like)
        if len(stencil.shape) == 1:
            return super().poisson(stencil, like)
        return partial(poisson_for(stencil, like.dtype).solve, threads=self.threads)

    @takes_domains
    def sweep(self, stencil: Stencil, like: Array) -> Callable[..., tuple[Field, Array, Array]]:
        return Sweep(stencil, like.dtype, self.threads)

    @takes_domains
    def resample(self, x: Array, taps: Sequence[Taps | None]) -> Array:
        axes = [(axis, tap) for axis, tap in enumerate(taps, 1) if tap is not None]
        # The last axis does not vectorise, so it goes where the array is smallest.
        if axes and axes[0][1].index.shape[1] > x.shape[axes[0][0]]:
            axes.reverse()
        for axis, tap in axes:
            x = _apply(np.ascontiguousarray(x), axis, *_tap_tables(tap, x.dtype))
        return x

    def envelope(self, x: Array, moves: Sequence[Move]) -> Array:
        x = x.copy()
        for offset, cost in moves:
            i, j, k = (0,) * (3 - len(offset)) + offset
            _grid_kernels.running_minimum(_four_axes(x), i, j, k, cost)
            _grid_kernels.running_minimum(_four_axes(x), -i, -j, -k, cost)
        return x


def _rows(a: Host, b: Host) -> list[Host]:
    """Read-only rows of one dtype, since each other kind of array would be compiled for anew."""
    dtype = np.promote_types(a.dtype, b.dtype)
    rows = [np.require(x, dtype, ["C", "A"]).reshape(len(x), -1) for x in (a, b)]
    for x in rows:
        x.flags.writeable = False
    return rows


def _four_axes(x: Host) -> Host:
    return x.reshape(len(x), *(1,) * (4 - x.ndim), *x.shape[1:])


@lru_cache(maxsize=512)
def _tap_tables(tap: Taps, dtype: Any) -> tuple[Host, Host]:
    return np.ascontiguousarray(tap.index, np.uint32), np.ascontiguousarray(tap.weight, dtype)


def _apply(x: Host, axis: int, index: Host, weight: Host) -> Host:
    before, after = x.shape[:axis], x.shape[axis + 1 :]
    out = np.empty((*before, index.shape[1], *after), x.dtype)
    kernel = _grid_kernels.mix_rows if after else _grid_kernels.mix_columns
    shape = (math.prod(before), -1, math.prod(after)) if after else (math.prod(before), -1)
    kernel(out.reshape(shape), x.reshape(shape), index, weight)
    return out
