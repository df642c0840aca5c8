"""A Poisson inverse that is tridiagonal along the first axis, and a DCT along the others."""

from functools import lru_cache
from typing import Any

import numpy as np
import scipy.fft

from beckmann.backend import DomainStencil, Host, Stencil, dct_matrix, eigenvalues, spectra
from beckmann_backends.numba._poisson_kernel import (
    add_outer,
    factorize,
    substitute,
    substitute_rows,
)
from beckmann_backends.numpy import THREADED_CELLS

MATRIX_WORK = 64**3
"""Up to this many multiplications a matrix product beats the FFT, and BLAS stays on one thread."""
QUICK_FACTORS = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31)
"""A width with no other prime factor transforms faster than it could be padded."""
CACHED_CELLS = 2**21


@lru_cache(maxsize=64)
def _dct_matrices(n: int, dtype: Any) -> tuple[Host, Host]:
    matrix = dct_matrix(n).astype(dtype)
    return np.ascontiguousarray(matrix.T), matrix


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
        self.back = np.arange(rows - 2, -1, -1)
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
        rows = x.reshape(len(x), *self.loss.shape)
        substitute(rows, self.loss, self.base, self.slope, np.empty_like(self.base), self.back)
        return x

    def solve(self, rhs: Host, threads: int) -> Host:
        """The solution; `rhs` is overwritten."""
        return self._transform(
            self._substitute(self._transform(rhs, False, threads)), True, threads
        )


class PaddedPoisson(Poisson):
    """The same solution on a 2D grid whose width has a large prime factor, at a fast width's cost.

    The wider grid's operator differs from ours by the one column of edges that ties it to the
    padding. That difference is diagonal in the DCT of a column, so Woodbury's identity undoes it
    with a source on those edges and one more tridiagonal solve.
    """

    def __init__(self, stencil: Stencil, dtype: Any, width: int) -> None:
        super().__init__(stencil, dtype, width)
        rows, n = stencil.shape
        self.width = width
        cut = np.zeros(width)
        cut[n - 1 : n + 1] = -1.0, 1.0
        # The difference across the cut, as a source of the transform and as a reading from it.
        source, reading = scipy.fft.dct(cut), scipy.fft.idct(cut, type=3) * 2
        reading[0] = source[0] = 0.0
        down, across = eigenvalues(rows), eigenvalues(width)
        base = stencil.symbol([down, 0.0])
        slope = stencil.symbol([down, 1.0]) - base
        # 1 - slope * cut' M^-1 cut, written so that nothing cancels: the shares sum to one.
        shares = (source * reading)[1:] / across[1:]
        rest = np.array(
            [a * shares @ (1 / (a + b * across[1:])) for a, b in zip(base, slope, strict=True)]
        )
        self.gain = np.divide(slope, rest, out=np.zeros(rows), where=rest > 0)
        self.source, self.reading = source.astype(dtype), reading.astype(dtype)

    def solve(self, rhs: Host, threads: int) -> Host:
        n = rhs.shape[-1]
        x = np.empty((*rhs.shape[:-1], self.width), rhs.dtype)
        x[..., :n], x[..., n:] = rhs, 0
        spectrum = self._transform(x, False, threads)
        x = self._substitute(spectrum.copy())
        jump = np.einsum("ijk,k->ij", x, self.reading).astype(np.float64)
        strength = scipy.fft.idct(scipy.fft.dct(jump) * self.gain).astype(rhs.dtype)
        rows = (-1, self.width)
        add_outer(x.reshape(rows), spectrum.reshape(rows), strength.ravel(), self.source)
        x = self._substitute(x)
        np.copyto(rhs, self._transform(x, True, threads)[..., :n])
        return rhs


class DomainPoisson:
    """The same with periodic axes after the first, or with rows that differ, as on the sphere."""

    def __init__(self, stencil: DomainStencil, dtype: Any) -> None:
        self.wrapped = [k for k, wraps in enumerate(stencil.periodic, 1) if wraps]
        self.mirrored = [k for k in range(2, len(stencil.shape) + 1) if k not in self.wrapped]
        self.sizes = [stencil.shape[k - 1] for k in self.wrapped]
        rows, own = stencil.shape[0], spectra(stencil)
        if self.wrapped:
            own[self.wrapped[-1] - 1] = own[self.wrapped[-1] - 1][: self.sizes[-1] // 2 + 1]
        if stencil.graticule is None:
            modes = np.meshgrid(*own[1:], indexing="ij")
            at_zero, at_one = (stencil.symbol([e, *modes]).ravel() for e in (0.0, 1.0))
            base, links = (np.broadcast_to(x, (rows, x.size)) for x in (at_zero, at_one - at_zero))
        else:
            base, links = stencil.tridiagonals(own[1])
        loss, inverse, excess = np.zeros(base.shape), np.zeros(base.shape), base[0]
        for i in range(rows - 1):  # As in `factorize`.
            inverse[i] = 1 / (links[i] + excess)
            loss[i] = excess * inverse[i]
            excess = base[i + 1] + links[i] * loss[i]
        np.divide(1, excess, out=inverse[-1], where=excess > 0)
        copies = 2 if self.wrapped else 1  # A real part and an imaginary one.
        self.loss, self.inverse = (
            np.repeat(x.astype(dtype), copies, axis=1) for x in (loss, inverse)
        )
        self.back = np.arange(rows - 1, -1, -1)

    def solve(self, rhs: Host, threads: int) -> Host:
        """The solution; `rhs` is overwritten."""
        options = {"overwrite_x": True, "workers": threads if rhs.size >= THREADED_CELLS else 1}
        x = scipy.fft.dctn(rhs, axes=self.mirrored, **options) if self.mirrored else rhs
        x = scipy.fft.rfftn(x, axes=self.wrapped, **options) if self.wrapped else x
        x = np.ascontiguousarray(x)
        rows = x.view(rhs.dtype).reshape(len(x), *self.loss.shape)
        substitute_rows(rows, self.loss, self.inverse, np.empty_like(self.loss[0]), self.back)
        x = scipy.fft.irfftn(x, self.sizes, axes=self.wrapped, **options) if self.wrapped else x
        return scipy.fft.idctn(x, axes=self.mirrored, **options) if self.mirrored else x


def _make(stencil: Stencil, dtype: Any) -> Poisson | DomainPoisson:
    if isinstance(stencil, DomainStencil) and (any(stencil.periodic) or stencil.graticule):
        return DomainPoisson(stencil, dtype)
    rows, n = stencil.shape[0], stencil.shape[-1]
    rough = n
    for factor in QUICK_FACTORS:
        while rough % factor == 0:
            rough //= factor
    if len(stencil.shape) == 3 or rough == 1 or rows * n * n <= MATRIX_WORK:
        return Poisson(stencil, dtype, n)
    return PaddedPoisson(stencil, dtype, scipy.fft.next_fast_len(n, real=True))


_cached = lru_cache(maxsize=32)(_make)


def poisson_for(stencil: Stencil, dtype: Any) -> Poisson | DomainPoisson:
    """The solver of a stencil. The tables of all but large grids are kept for the next solve."""
    return (_cached if stencil.cells <= CACHED_CELLS else _make)(stencil, dtype)
