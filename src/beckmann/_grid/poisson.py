"""The inverse of K* K, by a transform along each axis, written against the array API."""

from collections.abc import Callable
from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np

from beckmann._base.arrays import Array, Host, Namespace, along, constant, cut, device_of, indices
from beckmann._grid.domain.sphere_modes import latitude_modes
from beckmann._grid.domain.stencil import DomainStencil
from beckmann._grid.stencil import Stencil


def eigenvalues(n: int) -> Host:
    """The eigenvalues 2 - 2 cos(pi k / n) of the second difference, without cancellation.

    Args:
        n: The number of cells along an axis that is mirrored at both ends.

    Returns:
        An array of shape (n,), in the order of the DCT-II.
    """
    return 4.0 * np.sin(np.arange(n) * (np.pi / (2 * n))) ** 2


def spectra(stencil: Stencil) -> list[Host]:
    """The eigenvalues of the second difference along each axis of a grid.

    Args:
        stencil: The grid.

    Returns:
        An array of n values for each axis of n cells. They are in the order of the Fourier
        transform if the axis is periodic, and else in that of the DCT-II.
    """
    return [
        4.0 * np.sin(np.arange(n) * (np.pi / n)) ** 2 if wraps else eigenvalues(n)
        for n, wraps in zip(stencil.shape, stencil.periodic, strict=True)
    ]


def inverse_symbol(xp: Namespace, stencil: Stencil, like: Array) -> Array:
    """One over each eigenvalue of K* K on a flat grid, and zero where that eigenvalue is zero.

    Args:
        xp: The array namespace.
        stencil: The grid and its operator K.
        like: An array with the dtype and the device of the result.

    Returns:
        An array of shape `(1, *grid)`, with each axis in the order of `spectra`.
    """
    ndim, axes = len(stencil.shape) + 1, enumerate(spectra(stencil), 1)
    symbol = stencil.symbol([along(xp, constant(xp, x, like), axis, ndim) for axis, x in axes])
    return _reciprocal(xp, symbol)


def _reciprocal(xp: Namespace, x: Array) -> Array:
    """One over `x` where that is positive, and zero elsewhere."""
    return xp.astype(x > 0, x.dtype) / xp.where(x > 0, x, xp.ones_like(x))


class HartleyTransform:
    """The real counterpart of the Fourier transform along one axis. It is its own inverse."""

    def __init__(self, xp: Namespace, axis: int) -> None:
        self.xp, self.axis = xp, axis

    def forward(self, x: Array) -> Array:
        """Turn values into coefficients, or coefficients into values."""
        xp, axis = self.xp, self.axis
        half = xp.fft.rfft(x, axis=axis, norm="ortho")
        real, imaginary = xp.real(half), xp.imag(half)
        high = xp.flip(cut(real + imaginary, axis, 1, (x.shape[axis] + 1) // 2), axis=axis)
        return xp.concat([real - imaginary, high], axis=axis)

    inverse = forward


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
        """Turn values into coefficients."""
        xp, axis = self.xp, self.axis
        half = xp.fft.rfft(xp.take(x, self.order, axis=axis), axis=axis) * self.twiddle
        high = xp.flip(cut(xp.imag(half), axis, 1, (self.n + 1) // 2), axis=axis)
        return xp.concat([xp.real(half), -high], axis=axis)

    def inverse(self, x: Array) -> Array:
        """Turn coefficients into values."""
        xp, axis, n = self.xp, self.axis, self.n
        high = xp.flip(cut(x, axis, n - n // 2, n), axis=axis)
        high = xp.concat([cut(x, axis, 0, 1), high], axis=axis)
        half = cut(x, axis, 0, n // 2 + 1) * self.back + high * self.turned
        return xp.take(xp.fft.irfft(half, n=n, axis=axis), self.undo, axis=axis)


class MatrixTransform:
    """A transform by a matrix product, and back by its transpose. It suits a short axis.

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
            return x @ self.xp.matrix_transpose(matrix)
        rows = self.xp.reshape(x, (*x.shape[: self.axis + 1], -1))
        return self.xp.reshape(matrix @ rows, x.shape)

    def forward(self, x: Array) -> Array:
        """Turn values into coefficients."""
        return self._times(self.matrix, x)

    def inverse(self, x: Array) -> Array:
        """Turn coefficients into values."""
        return self._times(self.xp.matrix_transpose(self.matrix), x)


@lru_cache(maxsize=32)
def dct_matrix(n: int) -> Host:
    """The matrix of the orthonormal DCT-II. It is cached, so do not write to it.

    Args:
        n: The number of values.

    Returns:
        An array of shape (n, n), with a row for each coefficient.
    """
    matrix = np.cos(np.outer(np.arange(n), np.arange(n) + 0.5) * (np.pi / n)) * np.sqrt(2 / n)
    matrix[0] /= np.sqrt(2)
    return matrix


def poisson_inverse(
    xp: Namespace, stencil: Stencil, like: Array, dense: int = 0, *, dtype: Any = None
) -> Callable[[Array], Array]:
    """Build the portable solver of K* K x = rhs.

    Args:
        xp: The array namespace.
        stencil: The grid and its operator K.
        like: An array with the dtype, the device and the number of axes of `rhs`.
        dense: Axes of up to this many cells are transformed by a matrix product.
        dtype: The precision of those products. By default it is that of `like`.

    Returns:
        A function from `rhs` to `x`, both of shape `(batch, *grid)`.
    """
    latitudes = None
    if isinstance(stencil, DomainStencil) and stencil.graticule:
        latitudes, at_zero = latitude_modes(stencil.with_radii(None))
        symbol = at_zero[:, None] + np.outer(1 - at_zero, spectra(stencil)[1] / 2)
        inverse = constant(xp, _reciprocal(np, symbol), like)
    else:
        inverse = inverse_symbol(xp, stencil, like)

    def transform_along(axis: int, n: int, wraps: bool) -> Any:
        if axis == 1 and latitudes is not None:
            matrix = latitudes
        elif n <= dense:
            matrix = HartleyTransform(np, 0).forward(np.eye(n)) if wraps else dct_matrix(n)
        else:
            return HartleyTransform(xp, axis) if wraps else CosineTransform(xp, like, axis, n)
        return MatrixTransform(xp, like, axis, matrix, dtype=dtype)

    transforms = list(map(transform_along, count(1), stencil.shape, stencil.periodic))

    def solve(rhs: Array) -> Array:
        for transform in transforms:
            rhs = transform.forward(rhs)
        rhs = rhs * inverse
        for transform in reversed(transforms):
            rhs = transform.inverse(rhs)
        return rhs

    return solve
