"""The grid as the solvers see it: without axes of length one, in units of its narrowest cell."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from beckmann._options import Options
from beckmann._stencil import Stencil, make_stencil

MAX_ASPECT = 1e12


@dataclass(frozen=True)
class Geometry:
    """A grid and a ground metric."""

    metric: str
    kind: str
    """The name of the stencil."""
    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    unit: float
    """The user's length of one unit of `spacing`."""
    axes: tuple[int, ...]
    """The user's grid axes that `shape` keeps."""
    price: float | None = None
    """That of creating or destroying mass, as far as it affects where mass goes."""
    surcharge: float = 0.0
    """The rest of the price, in the user's unit: the net mass alone pays it."""

    @classmethod
    def of(cls, grid: tuple[int, ...], options: Options) -> "Geometry":
        """The geometry of a solve."""
        given = options.spacing_for(len(grid))
        axes = tuple(k for k, n in enumerate(grid) if n > 1) or (0,)
        unit = min(given[k] for k in axes)
        spacing = tuple(given[k] / unit for k in axes)
        if max(spacing) > MAX_ASPECT:
            raise ValueError(
                f"spacing {given} differs between axes by more than {MAX_ASPECT:g} times; "
                "give every axis in the same unit"
            )
        geometry = cls(
            options.metric, options.stencil, tuple(grid[k] for k in axes), spacing, unit, axes
        )
        if options.unbalanced is None:
            return geometry
        # From half the span on, no mass is destroyed in order to be made elsewhere. A higher price
        # only adds to the cost of the net mass, and would drown the potential's slopes in rounding.
        ceiling = max(geometry.span / 2, 0.5)
        price = min(options.unbalanced / unit, ceiling)
        surcharge = max(options.unbalanced - ceiling * unit, 0.0)
        return replace(geometry, price=price, surcharge=surcharge)

    @property
    def is_graph(self) -> bool:
        """Whether every constraint ties two cells by their distance: the grid adds no error."""
        diagonals = (self.metric, self.kind, self.spacing) == ("chebyshev", "centered", (1.0, 1.0))
        return self.stencil.separable or diagonals

    @property
    def nodes(self) -> bool:
        """Whether odd axes are node-nested in the next coarser level, as on the paper's stencil."""
        return self.kind == "forward"

    @property
    def is_still(self) -> bool:
        """Whether the price is so low that nothing moves."""
        limit = 0.5 if self.is_graph else 0.5 / len(self.shape)
        return self.price is not None and self.price <= limit

    @cached_property
    def stencil(self) -> Stencil:
        """The finest grid's stencil."""
        return make_stencil(self.kind, self.metric, self.shape, self.spacing, self.price)

    @cached_property
    def span(self) -> float:
        """The sum of the grid's sides: no two cells are further apart in any metric."""
        return sum((n - 1) * h for n, h in zip(self.shape, self.spacing, strict=True))

    @property
    def cells(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    def widen(self, shape: tuple[int, ...], ndim: int) -> tuple[int, ...]:
        """Put the axes of length one back into the shape of a level."""
        kept = dict(zip(self.axes, shape, strict=True))
        return tuple(kept.get(k, 1) for k in range(ndim))
