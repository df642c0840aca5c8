"""The centered stencil with periodic axes, on the sphere, and with balls of any radius."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from operator import add
from typing import Self

import numpy as np

from beckmann._base.arrays import Array, Field, Host, Namespace, along, constant
from beckmann._base.public import public
from beckmann._base.tables import kept
from beckmann._grid.domain.sphere import Graticule, on_faces
from beckmann._grid.stencil import Block, Component, Op, Stencil


@public("beckmann.backend")
@dataclass(frozen=True, kw_only=True)
class DomainStencil(Stencil):
    """A `Stencil` that only primitives marked with `takes_domains` are given.

    A periodic axis keeps its n + 1 faces. The first and the last are then one face, held twice with
    half the weight each. On the sphere, lengths and weights also vary along the first axis.
    """

    periodic: tuple[bool, ...] = field()
    graticule: Graticule | None = None
    shortest: float = 1.0
    """A lower bound on the cost of a move to another cell of the finest level."""
    radii: Field | None = field(default=None, compare=False, repr=False)
    """Per block, the radius of each point's ball, with a batch axis of one. None means all 1.

    They count for neither equality nor the hash, so they must not be cached by the stencil.
    """

    __hash__ = Stencil.__hash__

    def with_radii(self, radii: Field | None) -> Self:
        """The same operator with other radii of its balls."""
        return replace(self, radii=radii)

    @cached_property
    def least(self) -> float:
        return min(self.shortest / 2, self.balance.limit)

    def row_factors(self, part: Component) -> Host | None:
        """What multiplies `part.factor` at each place along the first axis. None off the sphere."""
        sphere = self.graticule
        if sphere is None or part.axis is None:
            return None
        if part.axis == 0:
            return part.length / (sphere.gaps * sphere.radius)
        widths = sphere.operator_cosines * (sphere.step * sphere.radius)
        return part.length / (on_faces(widths) if part.ops[0].on_faces else widths)

    def row_weights(self, block: Block) -> Host | None:
        """What multiplies `block.weight` at each place along the first axis. None off the sphere.

        It is the area around a point, relative to that of a cell of `spacing`.
        """
        sphere = self.graticule
        if sphere is None:
            return None
        scale = sphere.step * sphere.radius**2 / (self.spacing[0] * self.spacing[1])
        if block.components[0].ops[0].on_faces:
            return on_faces(sphere.operator_cosines) * sphere.gaps * scale
        return sphere.operator_cosines * (sphere.gaps[1:] + sphere.gaps[:-1]) * (scale / 2)

    def descent_rate(self, xp: Namespace, like: Array) -> Array:
        if self.graticule is None:
            return super().descent_rate(xp, like)
        # Gershgorin's bound on each row, at both ends of the spectrum along the longitudes.
        base, links = self.tridiagonals(np.array([0.0, 4.0]))
        links = 2 * np.pad(np.maximum(links, 0.0), [(1, 1), (0, 0)])
        return along(xp, constant(xp, 1 / (base + links[1:] + links[:-1]).max(axis=1), like), 1, 3)

    def gradient(self, xp: Namespace, potential: Array) -> Field:
        plain = super().gradient(xp, potential)
        pairs = zip(plain, self.parts, strict=True)
        return tuple(by_row(xp, x, self.row_factors(part)) for x, (_, part) in pairs)

    def crossings(self, xp: Namespace, field: Field) -> dict[int | None, tuple[Op, Array]]:
        weighted = (
            by_row(xp, x, self.row_weights(block), self.row_factors(part))
            for x, (block, part) in zip(field, self.parts, strict=True)
        )
        return super().crossings(xp, tuple(weighted))

    def total(self, xp: Namespace, block: Block, x: Array) -> Array:
        for op in reversed(block.components[0].ops):
            x = by_row(xp, x, self.row_weights(block)) if x.ndim == 2 else x
            ends = (x[..., 0] + x[..., -1]) * 0.5 if op.on_faces else 0.0
            x = xp.sum(x, axis=-1) - ends
        return x * block.weight

    def tridiagonals(self, eigenvalues: Host) -> tuple[Host, Host]:
        """K* K along the first axis, for each eigenvalue of the second difference along the other.

        It is diag(base) + D' diag(links) D, where D takes the n - 1 inner differences. Both have a
        row per place and a column per eigenvalue. For the sphere alone.
        """
        rows = self.shape[0]
        bases, links = [np.zeros((rows, 1))], [np.zeros((rows - 1, 1))]
        for block, part in self.parts:
            down, across = part.ops
            factors = self.row_factors(part)
            scale = _product(self.row_weights(block), factors, factors)[:, None]
            strength = scale * (block.weight / part.length**2) * across.symbol(eigenvalues[None])
            if down is Op.SAME:
                bases.append(strength)
            elif down is Op.DIFF:
                links.append(strength[1:-1])
            else:  # The square of a mean is the mean of the squares, less a quarter difference's.
                bases.append((strength[1:] + strength[:-1]) / 2)
                links.append(strength[1:-1] / -4)
        zero = np.zeros(len(eigenvalues))
        return reduce(add, bases) + zero, reduce(add, links) + zero


def by_row(xp: Namespace, x: Array, *factors: Host | None) -> Array:
    """Multiply `x` by some host vectors that run along its first grid axis. None stands for 1."""
    if all(factor is None for factor in factors):
        return x
    row = _product(*factors)
    table = kept(row.tobytes(), partial(constant, xp, row, x), like=x, values=len(row))
    return x * along(xp, table, 1, x.ndim)


def _product(*factors: Host | None) -> Host:
    return np.prod([factor for factor in factors if factor is not None], axis=0)
