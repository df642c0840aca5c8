"""The eigenvectors and eigenvalues of K* K on the sphere."""

from functools import lru_cache

import numpy as np

from beckmann._base.arrays import Host
from beckmann._grid.domain.stencil import DomainStencil


@lru_cache(maxsize=32)
def latitude_modes(stencil: DomainStencil) -> tuple[Host, Host]:
    """The transform that diagonalises K* K along the latitudes, for a stencil without radii.

    There the operator is affine in the eigenvalue e of the second difference along the longitudes,
    and positive definite where e is 2. So one generalised eigenproblem serves every e.

    Returns:
        A matrix of shape (rows, rows) with a mode in each row, and each mode's eigenvalue where e
        is 0, with shape (rows,). Where e is 2, every eigenvalue is 1.
    """
    import scipy.linalg

    base, links = stencil.tridiagonals(np.array([0.0, 2.0]))
    steps = np.diff(np.eye(stencil.shape[0]), axis=0)
    at_zero, at_two = (np.diag(base[:, k]) + steps.T * links[:, k] @ steps for k in (0, 1))
    eigenvalues, vectors = scipy.linalg.eigh(at_zero, at_two)
    eigenvalues[0] *= stencil.price is not None  # Without a price, this is the constant mode.
    return vectors.T, eigenvalues
