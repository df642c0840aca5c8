"""The Poisson solver: a transform along all axes but the first, and tridiagonal solves along it."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.fft

from beckmann.backend import DomainStencil, Host, Stencil, eigenvalues, spectra, thread_map
from beckmann_backends.numba._simd import BYTES, LANES
from beckmann_backends.numba._sweep import as_domain
from beckmann_backends.numba.kernels._transform import transform, transform_columns
from beckmann_backends.numba.kernels._tridiagonal import factorize, substitute
from beckmann_backends.numpy import THREADED_CELLS, aligned

PADDED_RADICES, SLOW_RADICES = 64, 400
"""A length whose radices add up to more than these was measured to be slower than padding it, and
than SciPy's transform."""
SHORT_AXIS = 128
"""Up to this length, an axis is quick enough whatever its radices."""
CACHED_CELLS = 2**21
"""The tables of a larger grid are not kept, since they are as large as the grid."""


def _radices(n: int) -> list[int]:
    """The radices of the FFT's stages: fours, odd primes, and last at most one two or eight."""
    radices = []
    while n % 4 == 0 and n % 16 != 8:
        radices.append(4)
        n //= 4
    last, prime = n & -n, 3
    n //= last
    while n > 1:
        while n % prime:
            prime += 2
        radices.append(prime)
        n //= prime
    return radices + [last] * (last > 1)


@lru_cache(maxsize=128)
def _plan(n: int, dtype: Any, *, periodic: bool) -> tuple[Host, Host, Host]:
    """The plan of the DCT-II as a plain sum of cosines, or if `periodic` of Hartley's transform."""
    k = np.arange(n)
    if periodic:
        order, turn, scale = k, np.array([[1.0], [-1.0]]).repeat(n, axis=1), np.full(n, 1 / n)
    else:
        order, angle = np.concatenate([k[::2], k[1::2][::-1]]), k * (np.pi / (2 * n))
        turn, scale = np.array([np.cos(angle), np.sin(angle)]), (1 + (k > 0)) / n
    roots = np.cos(k * (2 * np.pi / n)), np.sin(k * (2 * np.pi / n))
    table = np.vstack([roots, turn / 2, turn * scale / 2]).astype(dtype)
    return table, order, np.array(_radices(n), np.intp)


def transform_work(n: int, dtype: Any) -> Host:
    """The transform's flat scratch space for rows of n values."""
    lanes = LANES[dtype]
    # An odd number of vectors between the buffers keeps them out of each other's cache sets.
    return aligned((2 * (2 * (n + lanes) + 1) + lanes) * lanes, dtype)


def _transform_along(x: Host, axis: int, plan: Any, *, inverse: bool, threads: int) -> None:
    """Transform a contiguous array along one axis, in place."""
    n, width = x.shape[axis], math.prod(x.shape[axis + 1 :])
    # Two vectors are transformed together, and which two must not depend on the threads.
    strip = 2 * n * (LANES[x.dtype] if width == 1 else width)
    flat, share = x.reshape(-1), -(-x.size // (strip * threads)) * strip

    def transform_part(start: int) -> None:
        part, work = flat[start : start + share], transform_work(n, x.dtype)
        if width == 1:
            transform(part, part, plan, work, inverse)
        else:
            transform_columns(part, width, plan, work, inverse)

    thread_map(transform_part, range(0, x.size, share), threads)


class Poisson:
    """A solver of K* K x = rhs on a grid of two or three axes, with `width` cells along the last.

    Attributes:
        plans: The transform's plan for each grid axis but the first.
        system: The tridiagonal systems of all modes, as `substitute` takes them.
    """

    def __init__(self, stencil: DomainStencil, dtype: Any, width: int) -> None:
        rows, *others = (*stencil.shape[:-1], width)
        axes = zip(others, stencil.periodic[1:], strict=True)
        self.plans = [_plan(n, dtype, periodic=wraps) for n, wraps in axes]
        spectrum = spectra(stencil)[1:] if width == stencil.shape[-1] else [eigenvalues(width)]
        if stencil.graticule:  # The diagonal and the links are both affine in the eigenvalue.
            base, links = stencil.tridiagonals(np.array([0.0, 4.0]))
            by_row = np.hstack([base, np.vstack([links, [0, 0]])])
            by_mode = np.array([1 - spectrum[0] / 4, spectrum[0] / 4])
        else:
            at_zero, at_one = (
                np.broadcast_to(stencil.symbol([first, *np.ix_(*spectrum)]), others).ravel()
                for first in (0.0, 1.0)
            )
            by_row = np.tile([1.0, 0, 0, 1], (rows, 1))
            by_mode = np.array([at_zero, at_one - at_zero])
            by_row[-1, 3] = 0
        table, modes = (aligned(k * by_mode.shape[1], dtype).reshape(k, -1) for k in (rows, 2))
        modes[:] = by_mode
        factorize(table, by_row, by_mode, np.zeros(by_mode.shape[1]))
        self.system = table, by_row.astype(dtype), modes, table[:0]
        if stencil.periodic[0]:  # One more link joins the first row to the last.
            dipole = np.zeros((1, *table.shape), dtype)
            dipole[0, 0], dipole[0, -1] = 1, -1
            (response,), link = self._substitute(dipole, threads=1), by_mode[1]
            correction = response * (link / (1 + link * (response[0] - response[-1])))
            self.system = *self.system[:3], correction.astype(dtype)

    def _transform(self, x: Host, *, inverse: bool, threads: int) -> Host:
        x = np.ascontiguousarray(x)
        for axis, plan in enumerate(self.plans, 2):
            _transform_along(x, axis, plan, inverse=inverse, threads=threads)
        return x

    def _substitute(self, x: Host, threads: int) -> Host:
        """Solve the tridiagonal systems in place. Each thread takes a range of the modes."""
        modes = self.system[0].shape[1]
        carry, share = aligned(modes, x.dtype), -(-modes // (threads * BYTES)) * BYTES

        def solve_modes(first: int) -> None:
            substitute(x.reshape(-1), self.system, carry, first, min(first + share, modes))

        thread_map(solve_modes, range(0, modes, share), threads)
        return x

    def solve(self, rhs: Host, threads: int) -> Host:
        """The solution for `rhs`, which has the shape (batch, *grid) and is overwritten."""
        threads = threads if rhs.size >= THREADED_CELLS else 1
        spectrum = self._transform(rhs, inverse=False, threads=threads)
        return self._transform(self._substitute(spectrum, threads), inverse=True, threads=threads)


class PaddedPoisson(Poisson):
    """A solver for an image whose width has a large prime factor, by way of a wider image.

    The wider grid's operator differs from the image's by the one column of edges that ties it to
    the padding. That difference is diagonal in the DCT of a column, so Woodbury's identity undoes
    it with a source on those edges and one more tridiagonal solve.
    """

    def __init__(self, stencil: DomainStencil, dtype: Any, width: int) -> None:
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
        x = self._substitute(self._transform(x, inverse=False, threads=threads), threads)
        jump = np.einsum("ijk,k->ij", x, self.reading).astype(np.float64)
        strength = scipy.fft.idct(scipy.fft.dct(jump) * self.gain).astype(rhs.dtype)
        x += self._substitute(strength[..., None] * self.source, threads)
        np.copyto(rhs, self._transform(x, inverse=True, threads=threads)[..., :n])
        return rhs


def _choose(stencil: Stencil, dtype: Any) -> Poisson | None:
    """Build the solver that suits the lengths of the transformed axes, if any does."""
    domain, n, ndim = as_domain(stencil), stencil.shape[-1], len(stencil.shape)
    if ndim == 1:
        return None
    long_axes = [m for m in stencil.shape[1:] if m > SHORT_AXIS]
    radices = max((sum(_radices(m)) for m in long_axes), default=0)
    if ndim == 2 and radices > PADDED_RADICES and not (any(domain.periodic) or domain.graticule):
        return PaddedPoisson(domain, dtype, width=scipy.fft.next_fast_len(n, real=True))
    # Two vectors of lines are transformed at once, so a thin grid pays for its idle lanes.
    idling = max(2 * LANES[dtype] * max(long_axes, default=0) / stencil.cells, 1)
    return Poisson(domain, dtype, width=n) if radices * idling <= SLOW_RADICES else None


_cached = lru_cache(maxsize=64)(_choose)


def poisson_for(stencil: Stencil, dtype: Any) -> Poisson | None:
    """The compiled solver of a stencil, or None if SciPy's transform is the quicker."""
    stencil = as_domain(stencil) if isinstance(stencil, DomainStencil) else stencil
    return (_cached if stencil.cells <= CACHED_CELLS else _choose)(stencil, dtype)
