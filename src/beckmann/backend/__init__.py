"""What a backend is written with: its base class, the types of its primitives, and a check.

`Backend(xp)` runs everything through a plain array API namespace. A subclass adds conversions and a
device check, and may replace any primitive with a faster one that gives the same result. The
multilevel driver, the loop and the stopping rules belong to the core alone.

Every array that a primitive sees has one batch axis, then one to three grid axes.
"""

from beckmann._base.arrays import Array, Field, Host
from beckmann._base.errors import BackendError
from beckmann._base.machine import thread_map
from beckmann._grid.domain.aggregates import Aggregates
from beckmann._grid.domain.multigrid import Laplacian
from beckmann._grid.domain.stencil import DomainStencil
from beckmann._grid.envelope import Move
from beckmann._grid.poisson import dct_matrix, eigenvalues, inverse_symbol, poisson_inverse, spectra
from beckmann._grid.stencil import WALL, Op, Stencil
from beckmann._grid.sweep import PINNING, Sum
from beckmann._grid.transfer import Taps
from beckmann.backend._conformance import check_backend
from beckmann.backend._derivative import Derivative
from beckmann.backend._interface import Backend, takes_domains

__all__ = [
    "PINNING",
    "WALL",
    "Aggregates",
    "Array",
    "Backend",
    "BackendError",
    "Derivative",
    "DomainStencil",
    "Field",
    "Host",
    "Laplacian",
    "Move",
    "Op",
    "Stencil",
    "Sum",
    "Taps",
    "check_backend",
    "dct_matrix",
    "eigenvalues",
    "inverse_symbol",
    "poisson_inverse",
    "spectra",
    "takes_domains",
    "thread_map",
]
