"""What a solve reports about its iterations."""

from collections.abc import Callable
from dataclasses import dataclass

from beckmann._base.public import public


@public("beckmann")
@dataclass(frozen=True)
class Level:
    """The work done on one grid. For a batch, it has the largest figures among the items."""

    shape: tuple[int, ...]
    """The shape of the grid."""
    iterations: int
    """How many iterations the grid took."""
    residual: float
    """What the stopping rule saw last: by default, the estimated relative error on this grid."""


@public("beckmann")
@dataclass(frozen=True)
class Progress:
    """What `callback` receives at each convergence check."""

    level: int
    """The level's number, from 1 for the coarsest to `levels`. It is 0 while large inputs are read
    in chunks: `iteration` then counts those, and `residual` is the share that is left."""
    levels: int
    """How many levels there are. That changes when `distance` goes on from its coarse levels."""
    shape: tuple[int, ...]
    """The shape of this level's grid."""
    iteration: int
    """How many iterations this level has taken so far."""
    residual: float
    """What the stopping rule sees, as in `Level`."""


Report = Callable[[Progress], None]
"""What a solver calls at each check. It may raise to end the work."""
