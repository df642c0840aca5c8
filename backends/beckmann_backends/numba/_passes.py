"""The passes that run once for each solve or level: their arrays, as the kernels take them."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from beckmann.backend import Array, Field, Host, Move, Taps, takes_domains
from beckmann_backends.numba.kernels import _grid_kernels, _mass_kernels
from beckmann_backends.numpy import NumpyBackend

COMPILED_CELLS = 2**15
"""Smaller inputs are read by NumPy, so that a closed form never waits for the compiler."""
ONE_CALL_CELLS = 2**13
"""Up to this size, resampling both axes in one call beats doing each in its best order."""


class CompiledPasses(NumpyBackend):
    """The primitives outside the iterations."""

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

    def halve(self, moments: Field, dtype: Any) -> Field:
        if dtype != np.float64:
            return super().halve(moments, dtype)
        size, rows, n = moments[0].shape
        mass, *hidden = (_read_only(x, x.dtype).reshape(-1, n) for x in moments)
        found = np.empty((5, size * rows // 2, n // 2))
        _mass_kernels.halve(mass, found, 0.0 if hidden else 0.25)
        for x, out in zip(hidden, found[1:], strict=False):
            _mass_kernels.add_halves(x, out)
        return tuple(found.reshape(5, size, rows // 2, n // 2))

    @takes_domains
    def resample(self, x: Array, taps: Sequence[Taps | None]) -> Array:
        if x.size <= ONE_CALL_CELLS and len(taps) == 2 and all(taps):
            down, across = (_tap_tables(tap, x.dtype) for tap in taps)
            out = np.empty((len(x), down[0].shape[1], across[0].shape[1]), x.dtype)
            rows = np.empty((1, out.shape[1], x.shape[2]), x.dtype)
            _grid_kernels.mix_image(out, np.ascontiguousarray(x), down, across, rows)
            return out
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


def _read_only(x: Host, dtype: Any) -> Host:
    """A contiguous, read-only view, since each other kind of array would be compiled for anew."""
    x = (
        x
        if x.dtype == dtype and x.flags.c_contiguous and x.flags.aligned
        else np.array(x, dtype, order="C")
    ).view()
    x.flags.writeable = False
    return x


def _rows(a: Host, b: Host) -> list[Host]:
    """The items of both inputs as rows of one dtype."""
    return [_read_only(x, np.promote_types(a.dtype, b.dtype)).reshape(len(x), -1) for x in (a, b)]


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
