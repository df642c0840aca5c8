"""The compiled backend: NumPy arrays, with the primitives compiled by Numba.

This module hands the arrays of the simple primitives to their kernels. The Poisson solver, the
sweep, the loop of a level, the multigrid solver and the network simplex have a module each.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from beckmann.backend import Aggregates, Array, Field, Host, Move, Stencil, Taps, takes_domains
from beckmann_backends.numba import _multigrid
from beckmann_backends.numba._level import level_for
from beckmann_backends.numba._poisson import poisson_for
from beckmann_backends.numba._simplex import simplex
from beckmann_backends.numba._sweep import Sweep
from beckmann_backends.numba.kernels import _passes
from beckmann_backends.numpy import NumpyBackend

COMPILED_CELLS = 2**15
"""Smaller inputs are read by NumPy, so that a closed form never waits for the compiler."""


class NumbaBackend(NumpyBackend):
    """A backend of serial kernels that release the GIL, run on the package's own threads.

    Numba's threading layers are avoided: one is not safe under fork, the other not under threads.
    """

    temporaries = 1

    def survey(self, a: Array, b: Array, dtype: Any) -> Array:
        if a.size < COMPILED_CELLS:
            return super().survey(a, b, dtype)
        a, b = _as_rows(a, b)
        sums = np.zeros((len(a), 3))
        _passes.sums(a, b, sums)
        columns = a.min(1), a.max(1), sums[:, 0], b.min(1), b.max(1), sums[:, 1], sums[:, 2]
        return np.stack(columns, axis=1)

    def difference(self, a: Array, b: Array, ratio: Array, excess: Array) -> tuple[Array, Array]:
        if a.size < COMPILED_CELLS:
            return super().difference(a, b, ratio, excess)
        rho, sums = np.empty(a.shape), np.empty((len(a), 3))
        a, b = _as_rows(a, b)
        _passes.difference(a, b, ratio, excess, rho.reshape(len(a), -1), sums)
        return rho, sums

    def halve(self, moments: Field, dtype: Any) -> Field:
        if dtype != np.float64:
            return super().halve(moments, dtype)
        size, rows, n = moments[0].shape
        mass, *details = (_read_only(x, x.dtype).reshape(-1, n) for x in moments)
        halved = np.empty((5, size * rows // 2, n // 2))
        _passes.halve(mass, halved, 0.0 if details else 0.25)
        for x, out in zip(details, halved[1:], strict=False):
            _passes.add_halves(x, out)
        return tuple(halved.reshape(5, size, rows // 2, n // 2))

    @takes_domains
    def poisson(self, stencil: Stencil, like: Array) -> Callable[[Array], Array]:
        if solver := poisson_for(stencil, like.dtype):
            return partial(solver.solve, threads=self.threads)
        return super().poisson(stencil, like)

    @takes_domains
    def sweep(self, stencil: Stencil, like: Array) -> Callable[..., tuple[Field, Array, Array]]:
        return Sweep(stencil, like.dtype, threads=self.threads)

    def weighted_sweep(
        self, stencil: Stencil, steps: Field
    ) -> Callable[..., tuple[Field, Array, Array]]:
        return Sweep(stencil, steps[0].dtype, threads=self.threads, steps=steps)

    def multigrid(self, graphs: Sequence[Aggregates], like: Array) -> Callable[..., Array]:
        return partial(_multigrid.solve, graphs)

    @takes_domains
    def resample(self, x: Array, taps: Sequence[Taps | None]) -> Array:
        axes = [(axis, tap) for axis, tap in enumerate(taps, 1) if tap is not None]
        # The last axis does not vectorise, so its turn comes when the array is smallest.
        if axes and axes[0][1].index.shape[1] > x.shape[axes[0][0]]:
            axes.reverse()
        for axis, tap in axes:
            x = _resample_along(np.ascontiguousarray(x), axis, *_tap_tables(tap, x.dtype))
        return x

    def envelope(self, x: Array, moves: Sequence[Move]) -> Array:
        x = x.copy()
        volumes = x.reshape(len(x), *(1,) * (4 - x.ndim), *x.shape[1:])
        for offset, cost in moves:
            i, j, k = (0,) * (3 - len(offset)) + offset
            _passes.running_minimum(volumes, i, j, k, cost)
            _passes.running_minimum(volumes, -i, -j, -k, cost)
        return x

    def _simplex(self, masses: Host, costs: Host) -> tuple[Host, ...] | None:
        return simplex(masses, costs)

    def _level(self, stencil: Stencil, like: Array) -> Callable[..., Any] | None:
        # A primitive that a subclass overrides must be called in every iteration.
        names = "poisson", "sweep", "stretch"
        if any(getattr(type(self), name) is not getattr(NumbaBackend, name) for name in names):
            return None
        return level_for(stencil, like.dtype)


def _read_only(x: Host, dtype: Any) -> Host:
    """A contiguous, read-only view of `x`. Each other kind of array would be compiled for anew."""
    is_ready = x.dtype == dtype and x.flags.c_contiguous and x.flags.aligned
    x = x.view() if is_ready else np.array(x, dtype, order="C")
    x.flags.writeable = False
    return x


def _as_rows(a: Host, b: Host) -> list[Host]:
    """Both inputs in one dtype, each in the shape (batch, cells)."""
    return [_read_only(x, np.promote_types(a.dtype, b.dtype)).reshape(len(x), -1) for x in (a, b)]


@lru_cache(maxsize=512)
def _tap_tables(tap: Taps, dtype: Any) -> tuple[Host, Host]:
    """The indices and the weights of some taps as the kernels take them. Shapes (taps, length)."""
    return np.ascontiguousarray(tap.index, np.uint32), np.ascontiguousarray(tap.weight, dtype)


def _resample_along(x: Host, axis: int, index: Host, weight: Host) -> Host:
    """Apply taps along one axis of a contiguous array."""
    before, after = x.shape[:axis], x.shape[axis + 1 :]
    out = np.empty((*before, index.shape[1], *after), x.dtype)
    kernel = _passes.resample_rows if after else _passes.resample_columns
    shape = (math.prod(before), -1, math.prod(after)) if after else (math.prod(before), -1)
    kernel(out.reshape(shape), x.reshape(shape), index, weight)
    return out
