"""The reference backend: the portable code on NumPy, with SciPy's DCT."""

from collections.abc import Callable
from ctypes import addressof, c_char
from typing import Any

import numpy as np
import scipy.fft

from beckmann._base.messages import Message
from beckmann.backend import (
    Array,
    Backend,
    BackendError,
    DomainStencil,
    Host,
    Stencil,
    inverse_symbol,
    spectra,
    takes_domains,
)

THREADED_CELLS = 2**19
"""On smaller arrays, waking a second thread costs more than it saves."""
CACHE_LINE = 64
"""The bytes in a cache line. A vector that straddles two lines is slower to read and write."""


def aligned(size: int, dtype: Any) -> Host:
    """A flat array of `size` zeros that starts on a cache line's boundary."""
    block = np.zeros(size + CACHE_LINE, dtype)
    start = -addressof(c_char.from_buffer(block.data)) % CACHE_LINE // block.itemsize
    return block[start : start + size]


class NumpyBackend(Backend):
    """The backend for NumPy arrays on the host."""

    chunk_cells = 2**16
    threaded = True

    def __init__(self) -> None:
        super().__init__(np)

    def device(self, requested: Any) -> Any:
        if requested is not None and str(requested) != "cpu":
            raise BackendError(
                Message(
                    "`device={requested!r}` cannot be used by the {name} backend, which runs on "
                    "the CPU; leave it out, or name a backend that has this device, such as "
                    "'torch'",
                    requested=requested,
                    name=self.name,
                )
            )
        return "cpu"

    def on_host(self, device: Any) -> bool:
        return True

    def widest_float(self, device: Any) -> Any:
        return np.float64

    def to_numpy(self, x: Array) -> Host:
        return x

    def fetch(self, x: Array) -> Host:
        return np.asarray(x, dtype=np.float64)

    def threads_for(self, x: Host) -> int:
        """How many threads are worth using on `x`."""
        return self.threads if x.size >= THREADED_CELLS else 1

    @takes_domains
    def poisson(self, stencil: Stencil, like: Array) -> Callable[[Array], Array]:
        if isinstance(stencil, DomainStencil) and stencil.graticule is not None:
            return super().poisson(stencil, like)
        if isinstance(stencil, DomainStencil) and any(stencil.periodic):
            return self._periodic_poisson(stencil, like)
        inverse = inverse_symbol(np, stencil, like)
        axes = tuple(range(1, like.ndim))

        def solve(rhs: Host) -> Host:
            workers = self.threads_for(rhs)
            spectrum = scipy.fft.dctn(rhs, axes=axes, overwrite_x=True, workers=workers)
            spectrum *= inverse
            return scipy.fft.idctn(spectrum, axes=axes, overwrite_x=True, workers=workers)

        return solve

    def _periodic_poisson(self, stencil: DomainStencil, like: Array) -> Callable[[Array], Array]:
        """Build a solver with a real FFT along the periodic axes, and a DCT along the others."""
        wrapped = [k for k, wraps in enumerate(stencil.periodic, 1) if wraps]
        mirrored = [k for k in range(1, like.ndim) if k not in wrapped]
        sizes, by_axis = [stencil.shape[k - 1] for k in wrapped], spectra(stencil)
        by_axis[wrapped[-1] - 1] = by_axis[wrapped[-1] - 1][: sizes[-1] // 2 + 1]
        symbol = stencil.symbol(np.ix_(*(x.astype(like.dtype) for x in by_axis)))
        inverse = np.divide(1, symbol, out=np.zeros_like(symbol), where=symbol > 0)

        def solve(rhs: Host) -> Host:
            options = {"overwrite_x": True, "workers": self.threads_for(rhs)}
            rhs = scipy.fft.dctn(rhs, axes=mirrored, **options) if mirrored else rhs
            spectrum = scipy.fft.rfftn(rhs, axes=wrapped, **options)
            spectrum *= inverse
            x = scipy.fft.irfftn(spectrum, sizes, axes=wrapped, **options)
            return scipy.fft.idctn(x, axes=mirrored, **options) if mirrored else x

        return solve
