"""The blocks that make up the stencil of each discretisation and ground metric.

A block bounds some differences of the potential by a ball. Lengths are in the finest cells.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

from beckmann._base import fitted
from beckmann._grid.balance import BALANCED, Balance
from beckmann._grid.balls import Ball
from beckmann._grid.stencil import GAP_SHARE, Block, Component, Op, Stencil

BALLS = {"cityblock": Ball.BOX, "euclidean": Ball.ROUND, "chebyshev": Ball.DIAMOND}
"""For each ground metric, this ball of its dual norm holds the potential's gradient."""

# Block weights change the speed of the iteration, never its limit. These were tuned for the fewest
# iterations on DOTmark and on the rainfall pair.
EDGE_WEIGHT = 0.2
"""The edge blocks have this weight beside the corner block, which carries most of the flux."""

CORNER_GAP_SHARE = GAP_SHARE + EDGE_WEIGHT * (GAP_SHARE - fitted.EDGE_GAP_SHARE)
"""The corners make up for the edges' small share of the gap. That keeps the gap a bound on stripes,
where both have the same residual and all of it is error."""


def _derivatives(spacing: Sequence[float], *, along: Op, across: Op) -> tuple[Component, ...]:
    axes = range(len(spacing))
    return tuple(
        Component(ops=tuple(along if j == k else across for j in axes), length=spacing[k])
        for k in axes
    )


def _each_in_a_box(components: Sequence[Component]) -> tuple[Block, ...]:
    return tuple(Block(components=(part,), ball=Ball.BOX) for part in components)


def centered(spacing: Sequence[float], ball: Ball) -> tuple[Block, ...]:
    """Bound the slope on every edge, and the gradient at every cell corner."""
    edges = _derivatives(spacing, along=Op.DIFF, across=Op.SAME)
    if ball is Ball.BOX or len(spacing) == 1:
        return _each_in_a_box(edges)
    sides = (
        Block(
            components=(edge,), ball=Ball.BOX, weight=EDGE_WEIGHT, gap_share=fitted.EDGE_GAP_SHARE
        )
        for edge in edges
    )
    corners = _derivatives(spacing, along=Op.DIFF, across=Op.MEAN)
    return (*sides, Block(components=corners, ball=ball, gap_share=CORNER_GAP_SHARE))


def forward(spacing: Sequence[float], ball: Ball) -> tuple[Block, ...]:
    """Bound the vector of forward differences at every node, as the paper does."""
    edges = _derivatives(spacing, along=Op.FORWARD, across=Op.SAME)
    if ball is Ball.BOX or len(spacing) == 1:
        return _each_in_a_box(edges)
    return (Block(components=edges, ball=ball),)


def mass_block(shape: Sequence[int], spacing: Sequence[float], balance: Balance) -> Block:
    """Bound the potential itself by the price, given in cells of the finest level."""
    # This block's residual can mostly be moved away for far less than the price. Not so if the
    # price is a few cells, or so high that the level of the whole potential hangs on a few of them.
    price = balance.limit
    span = sum(n * h for n, h in zip(shape, spacing, strict=True))
    cells = price * min(spacing) / max(spacing)
    low = fitted.LOW_PRICE_SHARES[0] / math.sqrt(cells) + fitted.LOW_PRICE_SHARES[1] / cells
    high = min(fitted.HIGH_PRICE_SHARE * price / span, 1.0)
    share = max(min(low, fitted.MAX_MASS_SHARE), high, fitted.MIN_MASS_SHARE)
    return Block(
        components=(Component(ops=(Op.SAME,) * len(shape), length=price),),
        ball=Ball.BOX,
        weight=balance.mass_weight,
        gap_share=GAP_SHARE * min(fitted.MASS_GAP_FACTOR * share, 1.0),
        slack_share=share,
    )


STENCILS = {"centered": centered, "forward": forward}


@lru_cache(maxsize=256)
def make_stencil(
    kind: str,
    metric: str,
    shape: tuple[int, ...],
    spacing: tuple[float, ...],
    balance: Balance = BALANCED,
) -> Stencil:
    """Build the stencil of one grid. A price for mass adds the mass block, as the last block."""
    paid = (mass_block(shape, spacing, balance) for _ in balance.prices)
    blocks = (*STENCILS[kind](spacing, BALLS[metric]), *paid)
    return Stencil(shape=shape, spacing=spacing, blocks=blocks)
