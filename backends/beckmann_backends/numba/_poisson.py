"""A Poisson inverse that is tridiagonal along the first axis, and a DCT along the others."""

from functools import lru_cache
from typing import Any

import numpy as np
import scipy.fft

from beckmann._arrays import Host
from beckmann._poisson import eigenvalues
from beckmann._stencil import Stencil
from beckmann_backends.numba._poisson_kernel import factorize, substitute
from beckmann_backends.numpy import THREADED_CELLS

MATRIX_WORK = 64**3
"""Up to this many multiplications a matrix product beats the FFT, and BLAS stays on one thread."""
CACHED_CELLS = 2**21


@lru_cache(maxsize=64)
def _dct_matrices(n: int, dtype: Any) -> tuple[Host, Host]:
    matrix = scipy.fft.dct(np.eye(n), norm="ortho").astype(dtype)
    return matrix, np.ascontiguousarray(matrix.T)


class Poisson:
    """Solves K* K x = rhs on a grid of two or three axes, with `width` cells along the last."""

    def __init__(self, stencil: Stencil, dtype: Any, width: int) -> None:
        rows, *others = (*stencil.shape[:-1], width)
        spectra = np.ix_(*map(eigenvalues, others))
        base, at_one = (np.broadcast_to(stencil.symbol([e, *spectra]), others) for e in (0.0, 1.0))
        base, slope = base.flatten(), (at_one - base).ravel()
        self.loss = np.empty((rows, base.size), dtype)
        factorize(self.loss, base, slope, base.copy())
        self.base, self.slope = base.astype(dtype), slope.astype(dtype)
        small = len(others) == 1 and rows * width * width <= MATRIX_WORK
        self.matrices = _dct_matrices(width, dtype) if small else None

    def _transform(self, x: Host, inverse: bool, threads: int) -> Host:
        if self.matrices is not None:
            return x @ self.matrices[inverse]
        transform = scipy.fft.idct if inverse else scipy.fft.dct
        workers = threads if x.size >= THREADED_CELLS else 1
        for axis in range(2, x.ndim):
            x = transform(x, axis=axis, overwrite_x=True, workers=workers)
        return x

    def _substitute(self, x: Host) -> Host:
        x = np.ascontiguousarray(x)
        substitute(x.reshape(len(x), *self.loss.shape), self.loss, self.base, self.slope)
        return x

    def solve(self, rhs: Host, threads: int) -> Host:
        """The solution; `rhs` is overwritten."""
        return self._transform(
            self._substitute(self._transform(rhs, False, threads)), True, threads
        )


def _make(stencil: Stencil, dtype: Any) -> Poisson:
    return Poisson(stencil, dtype, stencil.shape[-1])


_cached = lru_cache(maxsize=32)(_make)


def poisson_for(stencil: Stencil, dtype: Any) -> Poisson:
    """The solver of a stencil. The tables of all but large grids are kept for the next solve."""
    return (_cached if stencil.cells <= CACHED_CELLS else _make)(stencil, dtype)
