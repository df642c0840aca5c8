"""The inverse of K* K under the DCT-II, and a portable DCT on `xp.fft`."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from beckmann._base.arrays import Array, Host, Namespace, along, constant, cut, device_of, indices
from beckmann._grid.stencil import Stencil


def eigenvalues(n: int) -> Host:
    """2 - 2 cos(pi k / n), the DCT-II spectrum of the second difference, without cancellation."""
    return 4.0 * np.sin(np.arange(n) * (np.pi / (2 * n))) ** 2


def inverse_symbol(xp: Namespace, stencil: Stencil, like: Array) -> Array:
    """One over the symbol of K* K, and zero for the constant mode where K* K has no inverse."""
    ndim = len(stencil.shape) + 1
    symbol = stencil.symbol(
        [
            along(xp, constant(xp, eigenvalues(n), like), axis, ndim)
            for axis, n in enumerate(stencil.shape, 1)
        ]
    )
    one = xp.ones_like(symbol)
    return xp.astype(symbol > 0, like.dtype) / xp.where(symbol > 0, symbol, one)


class CosineTransform:
    """The DCT-II along one axis and its inverse, by Makhoul's real FFT of the same length.

    The scale of each coefficient is left open: only the round trip is normalised.
    """

    def __init__(self, xp: Namespace, like: Array, axis: int, n: int) -> None:
        order = np.concatenate([np.arange(0, n, 2), np.arange(1, n, 2)[::-1]])
        twiddle = np.exp(np.arange(n // 2 + 1) * (-0.5j * np.pi / n))
        self.xp, self.axis, self.n = xp, axis, n
        self.order = indices(xp, order, like)
        self.undo = indices(xp, np.argsort(order), like)
        dtype = xp.complex64 if like.dtype == xp.float32 else xp.complex128
        back = twiddle.conj()
        turned = -1j * back
        turned[0] = 0.0  # Coefficient k pairs with n - k, so the constant with none.
        tables = xp.asarray(np.array([twiddle, back, turned]), dtype=dtype, device=device_of(like))
        self.twiddle, self.back, self.turned = (
            along(xp, tables[k, :], axis, like.ndim) for k in range(3)
        )

    def forward(self, x: Array) -> Array:
        """Values to coefficients."""
        xp, axis = self.xp, self.axis
        half = xp.fft.rfft(xp.take(x, self.order, axis=axis), axis=axis) * self.twiddle
        high = xp.flip(cut(xp.imag(half), axis, 1, (self.n + 1) // 2), axis=axis)
        return xp.concat([xp.real(half), -high], axis=axis)

    def inverse(self, x: Array) -> Array:
        """Coefficients to values."""
        xp, axis, n = self.xp, self.axis, self.n
        high = xp.flip(cut(x, axis, n - n // 2, n), axis=axis)
        high = xp.concat([cut(x, axis, 0, 1), high], axis=axis)
        half = cut(x, axis, 0, n // 2 + 1) * self.back + high * self.turned
        return xp.take(xp.fft.irfft(half, n=n, axis=axis), self.undo, axis=axis)


class MatrixTransform:
    """A transform as a matrix product, and back by its transpose: quicker on a short axis.

    The product is taken in `dtype`, if that is given.
    """

    def __init__(
        self, xp: Namespace, like: Array, axis: int, matrix: Host, *, dtype: Any = None
    ) -> None:
        self.xp, self.axis = xp, axis
        self.matrix = constant(xp, matrix, like if dtype is None else xp.astype(like, dtype))

    def _times(self, matrix: Array, x: Array) -> Array:
        if x.dtype != matrix.dtype:
            return self.xp.astype(self._times(matrix, self.xp.astype(x, matrix.dtype)), x.dtype)
        if self.axis == x.ndim - 1:
            return x @ matrix.mT
        rows = self.xp.reshape(x, (*x.shape[: self.axis + 1], -1))
        return self.xp.reshape(matrix @ rows, x.shape)

    def forward(self, x: Array) -> Array:
        """Values to coefficients."""
        return self._times(self.matrix, x)

    def inverse(self, x: Array) -> Array:
        """Coefficients to values."""
        return self._times(self.matrix.mT, x)


@lru_cache(maxsize=32)
def dct_matrix(n: int) -> Host:
    """The orthonormal DCT-II, a row per coefficient."""
    matrix = np.cos(np.outer(np.arange(n), np.arange(n) + 0.5) * (np.pi / n)) * np.sqrt(2 / n)
    matrix[0] /= np.sqrt(2)
    return matrix


def poisson_inverse(
    xp: Namespace, stencil: Stencil, like: Array, dense: int = 0, *, dtype: Any = None
) -> Callable[[Array], Array]:
    """A solver of K* K x = rhs. Axes of up to `dense` cells are transformed by a matrix.

    Those products are taken in `dtype`, which is by default that of `like`.
    """
    transforms = [
        MatrixTransform(xp, like, axis, dct_matrix(n), dtype=dtype)
        if n <= dense
        else CosineTransform(xp, like, axis, n)
        for axis, n in enumerate(stencil.shape, 1)
    ]
    return in_turn(transforms, inverse_symbol(xp, stencil, like))


def in_turn(transforms: Sequence[Any], inverse: Array) -> Callable[[Array], Array]:
    """The solver that transforms each axis, multiplies by `inverse`, and transforms back."""

    def solve(rhs: Array) -> Array:
        for transform in transforms:
            rhs = transform.forward(rhs)
        rhs = rhs * inverse
        for transform in reversed(transforms):
            rhs = transform.inverse(rhs)
        return rhs

    return solve
