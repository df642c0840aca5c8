"""The reference backend: the portable code on NumPy, with SciPy's DCT."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft

from beckmann.backend import Array, Backend, BackendError, Host, Stencil, inverse_symbol

THREADED_CELLS = 2**19
"""On smaller arrays, waking a second thread costs more than it saves."""


class NumpyBackend(Backend):
    """NumPy arrays on the host."""

    chunk_cells = 2**16
    threaded = True

    def __init__(self) -> None:
        super().__init__(np)

    def device(self, requested: Any) -> Any:
        if requested is not None and str(requested) != "cpu":
            raise BackendError(
                f"device={requested!r} cannot be used by the {self.name} backend, which runs on "
                "the CPU; leave it out, or name a backend that has this device, such as 'torch'"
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

    def poisson(self, stencil: Stencil, like: Array) -> Callable[[Array], Array]:
        inverse = inverse_symbol(np, stencil, like)
        axes = tuple(range(1, like.ndim))

        def solve(rhs: Host) -> Host:
            workers = self.threads_for(rhs)
            spectrum = scipy.fft.dctn(rhs, axes=axes, overwrite_x=True, workers=workers)
            spectrum *= inverse
            return scipy.fft.idctn(spectrum, axes=axes, overwrite_x=True, workers=workers)

        return solve
