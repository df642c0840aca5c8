"""The inverse of K* K with periodic axes, and on the sphere."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from beckmann._base.arrays import Array, Host, Namespace, constant, cut
from beckmann._grid.domain.stencil import DomainStencil
from beckmann._grid.poisson import (
    CosineTransform,
    MatrixTransform,
    dct_matrix,
    eigenvalues,
    in_turn,
)


def periodic_eigenvalues(n: int) -> Host:
    """2 - 2 cos(2 pi k / n), the Fourier spectrum of the second difference on a circle."""
    return 4.0 * np.sin(np.arange(n) * (np.pi / n)) ** 2


def spectra(stencil: DomainStencil) -> list[Host]:
    """Per axis, the eigenvalues of the second difference: Fourier if it wraps, else DCT-II."""
    axes = zip(stencil.shape, stencil.periodic, strict=True)
    return [periodic_eigenvalues(n) if wraps else eigenvalues(n) for n, wraps in axes]


class HartleyTransform:
    """The real counterpart of the Fourier transform along one axis, which is its own inverse."""

    def __init__(self, xp: Namespace, axis: int, n: int) -> None:
        self.xp, self.axis, self.n = xp, axis, n

    def forward(self, x: Array) -> Array:
        """Values to coefficients, and back."""
        xp, axis = self.xp, self.axis
        half = xp.fft.rfft(x, axis=axis, norm="ortho")
        real, imaginary = xp.real(half), xp.imag(half)
        high = xp.flip(cut(real + imaginary, axis, 1, (self.n + 1) // 2), axis=axis)
        return xp.concat([real - imaginary, high], axis=axis)

    inverse = forward


@lru_cache(maxsize=32)
def _tables(stencil: DomainStencil) -> tuple[Host | None, Host]:
    """On the sphere, the matrix that transforms the latitudes; and one over the symbol."""
    own = spectra(stencil)
    matrix = None
    if stencil.graticule is None:
        symbol = stencil.symbol(np.ix_(*own)) + np.zeros(stencil.shape)
    else:
        import scipy.linalg

        # Along the latitudes, the operator is affine in the longitudes' eigenvalue, and positive
        # definite where that is 2. So one generalised eigenproblem diagonalises it for all.
        base, links = stencil.tridiagonals(np.array([0.0, 2.0]))
        steps = np.diff(np.eye(stencil.shape[0]), axis=0)
        at_zero, at_two = (np.diag(base[:, k]) + steps.T * links[:, k] @ steps for k in (0, 1))
        ratios, vectors = scipy.linalg.eigh(at_zero, at_two)
        matrix, symbol = vectors.T, ratios[:, None] + np.outer(1 - ratios, own[1] / 2)
        symbol[0, 0] *= stencil.price is not None  # Without a price, it is the constant mode.
    return matrix, np.divide(1, symbol, out=np.zeros_like(symbol), where=symbol > 0)


def _hartley_matrix(n: int) -> Host:
    angle = np.outer(np.arange(n), np.arange(n)) % n * (2 * np.pi / n)
    return (np.cos(angle) + np.sin(angle)) / np.sqrt(n)


def domain_poisson_inverse(
    xp: Namespace, stencil: DomainStencil, like: Array, dense: int = 0, *, dtype: Any = None
) -> Callable[[Array], Array]:
    """A solver of K* K x = rhs, with `dense` and `dtype` as for `poisson_inverse`."""
    latitudes, inverse = _tables(stencil.with_radii(None))

    def transform(axis: int, n: int, wraps: bool) -> Any:
        if axis == 1 and latitudes is not None:
            return MatrixTransform(xp, like, axis, latitudes, dtype=dtype)
        if n <= dense:
            matrix = _hartley_matrix(n) if wraps else dct_matrix(n)
            return MatrixTransform(xp, like, axis, matrix, dtype=dtype)
        return HartleyTransform(xp, axis, n) if wraps else CosineTransform(xp, like, axis, n)

    axes = enumerate(zip(stencil.shape, stencil.periodic, strict=True), 1)
    transforms = [transform(axis, n, wraps) for axis, (n, wraps) in axes]
    return in_turn(transforms, constant(xp, inverse, like))
