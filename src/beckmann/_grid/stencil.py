"""Stencils: the linear operators K and the balls that make up a grid problem.

    maximise <potential, rho>  such that  K_b potential lies in ball_b, for every block b
    minimise sum_b cost_b(flux_b)  such that  sum_b K_b* flux_b = rho

Adjoints and costs are taken in a weighted inner product: each block has a weight, and points on a
mirrored border count half. That makes K* K diagonal under the DCT-II.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, reduce
from itertools import product
from operator import add
from typing import Any

from beckmann._base.arrays import Array, Field, Namespace, cut, pad_zeros, total
from beckmann._base.public import public
from beckmann._grid.balance import BALANCED, Balance, Unbalanced
from beckmann._grid.balls import Ball

WALL = 1e12
"""A ball at a wall has this radius. No slope reaches it, and float32 can still multiply by it."""
GAP_SHARE = 2.0
"""This `Block.gap_share` makes `Sum.GAP` a bound, since no slope is off by more than two."""


@public("beckmann.backend")
class Op(IntEnum):
    """What a component does along one axis of n cells, mirrored at both ends."""

    SAME = 0
    """The n values stay as they are."""
    DIFF = 1
    """The difference across each of the n + 1 faces. The two outer ones are always zero."""
    MEAN = 2
    """The mean across each of the n + 1 faces."""
    FORWARD = 3
    """The next cell minus this one: n values, the last always zero."""

    @cached_property
    def on_faces(self) -> bool:
        """Whether the result lies on the n + 1 faces, and not in the n cells."""
        return self in (Op.DIFF, Op.MEAN)

    @property
    def differences(self) -> bool:
        """Whether this is a derivative."""
        return self in (Op.DIFF, Op.FORWARD)

    def apply(self, mirrored: Array, axis: int) -> Array:
        """Act along `axis` on n + 2 padded values. MEAN leaves its factor 1/2 to the caller."""
        if self is Op.SAME:
            return cut(mirrored, axis, 1, -1)
        if self is Op.FORWARD:
            return cut(mirrored, axis, 2, None) - cut(mirrored, axis, 1, -1)
        high, low = cut(mirrored, axis, 1, None), cut(mirrored, axis, 0, -1)
        return high - low if self is Op.DIFF else high + low

    def adjoint(self, xp: Namespace, x: Array, axis: int) -> Array:
        """Apply the adjoint of `apply` along `axis`, which gives n values."""
        if self is Op.SAME:
            return x
        if self is Op.FORWARD:
            x = pad_zeros(xp, x, axis, 1, 0)
        high, low = cut(x, axis, 1, None), cut(x, axis, 0, -1)
        return low + high if self is Op.MEAN else low - high

    def symbol(self, eigenvalue: Any) -> Any:
        """The eigenvalues of op* op, given those of the second difference along the same axis."""
        if self is Op.SAME:
            return 1.0
        return 1.0 - eigenvalue / 4.0 if self is Op.MEAN else eigenvalue


@dataclass(frozen=True)
class Component:
    """A scalar operator: one `Op` per axis, divided by a length."""

    ops: tuple[Op, ...]
    length: float

    @cached_property
    def factor(self) -> float:
        """The number that multiplies the plain sums and differences."""
        return 0.5 ** self.ops.count(Op.MEAN) / self.length

    @cached_property
    def axis(self) -> int | None:
        """The grid axis along which this component moves mass, or None if it creates mass."""
        return next((k for k, op in enumerate(self.ops) if op.differences), None)

    def shape(self, grid: Sequence[int]) -> tuple[int, ...]:
        """The shape of this component's values on a grid of the shape `grid`."""
        return tuple(n + op.on_faces for n, op in zip(grid, self.ops, strict=True))

    def apply(self, mirrored: Array) -> Array:
        """Act on a potential of shape (batch, *grid) that is padded by one cell all around."""
        for axis in sorted(range(len(self.ops)), key=lambda k: self.ops[k] is Op.MEAN):
            mirrored = self.ops[axis].apply(mirrored, axis + 1)
        return mirrored * self.factor


@dataclass(frozen=True)
class Block:
    """Components whose values at each point must lie together in one ball."""

    components: tuple[Component, ...]
    ball: Ball
    weight: float = 1.0
    """The block's weight in the inner product."""
    gap_share: float = GAP_SHARE
    """The share of this block's dual infeasibility that counts as error of the distance."""
    slack_share: float = 1.0
    """The share of its complementary slackness that counts as error of the distance."""

    @property
    def doubt(self) -> float:
        """Another name of `gap_share`, which plug-ins may use."""
        return self.gap_share

    @property
    def unease(self) -> float:
        """Another name of `slack_share`, which plug-ins may use."""
        return self.slack_share

    @cached_property
    def on_corners(self) -> bool:
        """Whether the block lives on cell corners, of which those on a border count half."""
        return Op.MEAN in self.components[0].ops

    def total(self, xp: Namespace, x: Array) -> Array:
        """The weighted sum of `x`, which has a value for each item and point. Shape (batch,)."""
        if not self.on_corners:
            return total(xp, x) * self.weight
        for _ in range(1, x.ndim):
            x = xp.sum(x, axis=-1) - (x[..., 0] + x[..., -1]) * 0.5
        return x * self.weight


@public("beckmann.backend")
@dataclass(frozen=True)
class Stencil:
    """The operator K of one grid, with the balls that bound its values.

    A `Field` has an array of shape `(batch, *points)` for each component, in the order of `parts`.
    A potential or a density has shape `(batch, *shape)`. Lengths and prices are in the unit of
    `spacing`.
    """

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    blocks: tuple[Block, ...]

    def __hash__(self) -> int:
        return hash((self.shape, self.spacing, len(self.blocks)))

    @cached_property
    def cells(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    @cached_property
    def periodic(self) -> tuple[bool, ...]:
        """Whether each axis wraps round, which none does on the plain box."""
        return (False,) * len(self.shape)

    @cached_property
    def radii(self) -> Field | None:
        """The radius of each point's ball, with an array for each block. None means all are 1."""
        return None

    @cached_property
    def parts(self) -> tuple[tuple[Block, Component], ...]:
        """Each component with its block, in the order of a `Field`."""
        return tuple((block, part) for block in self.blocks for part in block.components)

    @cached_property
    def separable(self) -> bool:
        """Whether each component is bounded on its own, as for the cityblock metric."""
        return all(block.ball is Ball.BOX for block in self.blocks)

    @cached_property
    def price(self) -> float | None:
        """The cost of creating a unit of mass, or None where mass is conserved."""
        return next((part.length for _, part in self.parts if part.axis is None), None)

    @cached_property
    def balance(self) -> Balance:
        """The rule for mass that does not move."""
        return Unbalanced(limit=self.price) if self.price else BALANCED

    @cached_property
    def least(self) -> float:
        """About the least that a density of unit l1 norm can cost on the finest level."""
        return min(0.5, self.balance.limit)

    @cached_property
    def norm_squared(self) -> float:
        """A bound on the norm of K* K. Its symbol is affine in each eigenvalue, from 0 to 4."""
        return max(self.symbol(corner) for corner in product((0.0, 4.0), repeat=len(self.shape)))

    def descent_rate(self, xp: Namespace, like: Array) -> Array:
        """A step size that keeps gradient descent on K* K stable. It broadcasts against `like`."""
        return 1.0 / self.norm_squared

    def split(self, field: Field) -> Iterator[tuple[Block, Field]]:
        """Yield each block with its components of `field`."""
        start = 0
        for block in self.blocks:
            yield block, field[start : start + len(block.components)]
            start += len(block.components)

    def spread(self, values: Field) -> Field:
        """Repeat an array for each block so that there is one for each component."""
        pairs = zip(self.blocks, values, strict=True)
        return tuple(x for block, x in pairs for _ in block.components)

    def balls(self) -> Iterator[Array | None]:
        """Yield the radii of each block's balls, or None where all are 1."""
        return iter(self.radii or [None] * len(self.blocks))

    def total(self, xp: Namespace, block: Block, x: Array) -> Array:
        """The weighted sum of `x`, which has a value for each point of `block`. Shape (batch,)."""
        return block.total(xp, x)

    def padded(self, xp: Namespace, x: Array) -> Array:
        """Put a cell all around `x`: the border's mirror image, or a periodic axis's far end."""
        for axis, wraps in enumerate(self.periodic, 1):
            first, last = cut(x, axis, 0, 1), cut(x, axis, -1, None)
            x = xp.concat([last, x, first] if wraps else [first, x, last], axis=axis)
        return x

    def gradient(self, xp: Namespace, potential: Array) -> Field:
        """Apply K to a potential."""
        potential = self.padded(xp, potential)
        return tuple(part.apply(potential) for _, part in self.parts)

    def crossings(self, xp: Namespace, field: Field) -> dict[int | None, tuple[Op, Array]]:
        """Gather a flux by axis, as the mass that crosses each face towards the lower index.

        Each axis maps to the `Op` that says where its faces lie, and to those masses. The key None
        holds the mass that each cell destroys.
        """
        gathered: dict[int | None, tuple[Op, Array]] = {}
        for (block, part), x in zip(self.parts, field, strict=True):
            for axis, op in enumerate(part.ops, 1):
                if op is Op.MEAN:
                    x = op.adjoint(xp, x, axis)
            x = x * (block.weight * part.factor)
            if part.axis in gathered:
                x += gathered[part.axis][1]
            gathered[part.axis] = Op.SAME if part.axis is None else part.ops[part.axis], x
        return gathered

    def adjoint(self, xp: Namespace, field: Field) -> Array:
        """Apply K* to a flux, which gives the net mass that leaves each cell."""
        gathered = self.crossings(xp, field).items()
        return reduce(add, (op.adjoint(xp, x, (axis or 0) + 1) for axis, (op, x) in gathered))

    def project(self, xp: Namespace, field: Field) -> Field:
        """The field nearest to `field` that lies in every ball."""
        blocks = zip(self.split(field), self.balls(), strict=True)
        return tuple(c for (block, v), r in blocks for c in block.ball.project(xp, v, radius=r))

    def shrink(self, xp: Namespace, field: Field) -> Field:
        """Apply the proximal map of `cost`, which is the paper's shrinkage with threshold 1."""
        return subtract(field, self.project(xp, field))

    def without_walls(self, xp: Namespace, field: Field) -> Field:
        """Set a field to zero wherever it would run into a wall."""
        if self.radii is None:
            return field
        pairs = zip(field, self.spread(self.radii), strict=True)
        return tuple(x * xp.astype(radius < WALL / 2, x.dtype) for x, radius in pairs)

    def cost(self, xp: Namespace, flux: Field) -> Array:
        """The work that a flux does, which is the paper's f. Shape (batch,)."""
        costs = []
        for (block, v), radius in zip(self.split(flux), self.balls(), strict=True):
            size = block.ball.dual.norm(xp, v)
            costs.append(self.total(xp, block, size if radius is None else size * radius))
        return reduce(add, costs)

    def inner(self, xp: Namespace, x: Field, y: Field) -> Array:
        """The weighted inner product of two fields. Shape (batch,)."""
        pairs = zip(self.parts, x, y, strict=True)
        return reduce(add, (self.total(xp, block, u * v) for (block, _), u, v in pairs))

    def carrying(
        self, xp: Namespace, flux: Field, density: Array, *, poisson: Callable[[Array], Array]
    ) -> Field:
        """The flux nearest to `flux` that has K* flux = density. `poisson` inverts K* K."""
        correction = poisson(density - self.adjoint(xp, flux))
        return tuple(map(add, flux, self.gradient(xp, correction)))

    def routing_cost(self, xp: Namespace, density: Array) -> Array:
        """An upper bound on the cityblock cost of `density`, from running sums. Shape (batch,).

        Each axis in turn, last first, evens out its lines. What is left is the net mass, which
        costs its price where mass may be created and is rounding elsewhere.
        """
        cost, rest = 0.0, density
        for h in reversed(self.spacing):
            lines = xp.sum(rest, axis=-1)
            uneven = rest - lines[..., None] / rest.shape[-1]
            cost, rest = total(xp, xp.abs(xp.cumulative_sum(uneven, axis=-1))) * h + cost, lines
        return self.balance.settle(xp, moving=cost, net=rest, density=density)

    def symbol(self, eigenvalues: Sequence[Any]) -> Any:
        """The eigenvalues of K* K, from those of each axis's second difference.

        The arrays in `eigenvalues` may be of any library, and must broadcast against each other.
        """
        terms = (
            math.prod(
                (op.symbol(e) for op, e in zip(part.ops, eigenvalues, strict=True)),
                start=block.weight / part.length**2,
            )
            for block, part in self.parts
        )
        return reduce(add, terms)


def subtract(x: Field, y: Field) -> Field:
    """Subtract the field y from the field x, component by component."""
    return tuple(u - v for u, v in zip(x, y, strict=True))
