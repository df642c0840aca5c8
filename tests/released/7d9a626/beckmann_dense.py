# beckmann_dense.py
import numpy as np
import scipy.fft

from beckmann.backend import Backend


class DenseBackend(Backend):
    def __init__(self):
        super().__init__(np)

    def poisson(self, stencil, like):
        if len(stencil.shape) != 2:
            return super().poisson(stencil, like)
        left, right = (scipy.fft.dct(np.eye(n), axis=0, norm="ortho") for n in stencil.shape)
        spectra = [2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in stencil.shape]
        symbol = stencil.symbol(np.ix_(*spectra))
        inverse = np.divide(1, symbol, out=np.zeros_like(symbol), where=symbol > 0)

        def solve(rhs):
            return (left.T @ (left @ rhs @ right.T * inverse) @ right).astype(rhs.dtype)

        return solve
