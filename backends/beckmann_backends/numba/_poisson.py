"""A Poisson inverse that is tridiagonal along the first axis, and a transform along the others."""

from functools import lru_cache
from typing import Any

import numpy as np
import scipy.fft

from beckmann.backend import DomainStencil, Host, Stencil, eigenvalues, spectra, thread_map
from beckmann_backends.numba._simd import BYTES
from beckmann_backends.numba._transform import aligned, plan_for, radices_of, transform_along
from beckmann_backends.numba.kernels._poisson_kernel import factorize, substitute
from beckmann_backends.numpy import THREADED_CELLS

PADDED_RADICES, SLOW_RADICES = 64, 400
"""A length whose prime factors add up to more is slower than padding it, and than SciPy."""
SMALL_CELLS = 2**14
"""On a grid this small any width is quick enough."""
CACHED_CELLS = 2**21


class Poisson:
    """Solves K* K x = rhs on a grid of two or three axes, with `width` cells along the last."""

    def __init__(self, stencil: Stencil, dtype: Any, width: int) -> None:
        rows, *others = (*stencil.shape[:-1], width)
        domain = stencil if isinstance(stencil, DomainStencil) else None
        periodic = domain.periodic if domain else (False,) * len(stencil.shape)
        own = spectra(domain)[1:] if domain and any(periodic) else list(map(eigenvalues, others))
        self.plans = [
            plan_for(n, dtype, periodic=wraps)
            for n, wraps in zip(others, periodic[1:], strict=True)
        ]
        self.plan = self.plans[-1]
        if domain and domain.graticule:  # Both are affine in the eigenvalue.
            base, links = domain.tridiagonals(np.array([0.0, 4.0]))
            by_row = np.hstack([base, np.vstack([links, [0, 0]])])
            by_mode = np.array([1 - own[0] / 4, own[0] / 4])
        else:
            at_zero, at_one = (
                np.broadcast_to(stencil.symbol([e, *np.ix_(*own)]), others).ravel()
                for e in (0.0, 1.0)
            )
            by_row, by_mode = (
                np.tile([1.0, 0, 0, 1], (rows, 1)),
                np.array([at_zero, at_one - at_zero]),
            )
            by_row[-1, 3] = 0
        table, modes = (aligned(k * by_mode.shape[1], dtype).reshape(k, -1) for k in (rows, 2))
        modes[:] = by_mode
        factorize(table, by_row, by_mode, np.zeros(by_mode.shape[1]))
        self.system = table, by_row.astype(dtype), modes, table[:0]
        if periodic[0]:  # One more link joins the first row to the last.
            pull = np.zeros((1, *table.shape), dtype)
            pull[0, 0], pull[0, -1] = 1, -1
            (pull,), link = self._substitute(pull, 1), by_mode[1]
            seam = pull * (link / (1 + link * (pull[0] - pull[-1])))
            self.system = *self.system[:3], seam.astype(dtype)

    def _transform(self, x: Host, inverse: bool, threads: int) -> Host:
        x = np.ascontiguousarray(x)
        for axis, plan in enumerate(self.plans, 2):
            transform_along(x, axis, plan, inverse=inverse, threads=threads)
        return x

    def _substitute(self, x: Host, threads: int) -> Host:
        modes = self.system[0].shape[1]
        carry, share = aligned(modes, x.dtype), -(-modes // (threads * BYTES)) * BYTES

        def run(first: int) -> None:
            for item in x.reshape(len(x), -1):
                substitute(item, self.system, carry, first, min(first + share, modes))

        thread_map(run, range(0, modes, share), threads)
        return x

    def solve(self, rhs: Host, threads: int) -> Host:
        """The solution; `rhs` is overwritten."""
        threads = threads if rhs.size >= THREADED_CELLS else 1
        spectrum = self._transform(rhs, False, threads)
        return self._transform(self._substitute(spectrum, threads), True, threads)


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
        source, reading = scipy.fft.dct(cut) / 2, scipy.fft.idct(cut, type=3) * 4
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
        threads, n = threads if rhs.size >= THREADED_CELLS else 1, rhs.shape[-1]
        x = np.empty((*rhs.shape[:-1], self.width), rhs.dtype)
        x[..., :n], x[..., n:] = rhs, 0
        x = self._substitute(self._transform(x, False, threads), threads)
        jump = np.einsum("ijk,k->ij", x, self.reading).astype(np.float64)
        strength = scipy.fft.idct(scipy.fft.dct(jump) * self.gain).astype(rhs.dtype)
        x += self._substitute(strength[..., None] * self.source, threads)
        np.copyto(rhs, self._transform(x, True, threads)[..., :n])
        return rhs


def _make(stencil: Stencil, dtype: Any) -> Poisson | None:
    n, ndim = stencil.shape[-1], len(stencil.shape)
    if ndim == 1:
        return None
    domain = stencil if isinstance(stencil, DomainStencil) else None
    radices = max(sum(radices_of(m)) for m in stencil.shape[1:]) * (stencil.cells > SMALL_CELLS)
    is_flat_box = ndim == 2 and not (domain and (any(domain.periodic) or domain.graticule))
    if is_flat_box and radices > PADDED_RADICES:
        return PaddedPoisson(stencil, dtype, scipy.fft.next_fast_len(n, real=True))
    return Poisson(stencil, dtype, n) if radices <= SLOW_RADICES else None


_cached = lru_cache(maxsize=64)(_make)


def poisson_for(stencil: Stencil, dtype: Any) -> Poisson | None:
    """The solver of a stencil, if one suits it. The tables of all but large grids are kept."""
    stencil = stencil.with_radii(None) if isinstance(stencil, DomainStencil) else stencil
    return (_cached if stencil.cells <= CACHED_CELLS else _make)(stencil, dtype)
