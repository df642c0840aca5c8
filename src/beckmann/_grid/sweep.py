"""The pointwise half of an iteration, between two solves for the potential.

The state is one field, z = slope + flux / step. Its projection on the balls is the slope, a
feasible guess at the potential's gradient. What that cuts off is the flux in units of the step.
"""

from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum
from functools import reduce
from operator import add, mul

from beckmann._base.arrays import Array, Field, Namespace, per_item, total
from beckmann._base.public import public
from beckmann._grid.stencil import WALL, Block, Stencil, subtract

PINNING = 30.0
"""A flux of more than one over this, in units of the step, mostly fixes the slope under it."""


@public("beckmann.backend")
class Sum(IntEnum):
    """The columns of a sweep's sums, with gap = K potential - slope and u = flux / step."""

    DUAL = 0
    """<potential, density>"""
    CROSS = 1
    """<gap, u>"""
    GAP = 2
    """The sum of gap_share * (cost(u + gap) - slope . (u + gap)) / 2, point by point.

    At a wall, the bracket is the length of u + gap. A backend may instead give the coarser
    `gap_share * |gap| / (1 + PINNING |u|)`, in the l1 norm, which takes more iterations to fall.
    """
    SLACK = 3
    """The sum of `slack_share * (|gap . u| + gap . gap)`, point by point."""
    SIZE = 4
    """<u, u>"""


def sweep(
    xp: Namespace,
    stencil: Stencil,
    z: Field,
    potential: Array,
    density: Array,
    gain: Array,
    rescale: Array | None,
    relax: float,
    linearized: bool,
    measure: bool,
    *,
    steps: Field = (),
) -> tuple[Field, Array, Array | None]:
    """Relax z towards K potential, and build the next right-hand side.

        z   <- z + relax (K potential - slope), with its flux part then multiplied by `rescale`
        rhs  = gain * density + K* (slope - u), less K* K potential if `linearized`

    `gain`, one over the step, and `rescale` hold a number per batch item. Returns z, rhs and, if
    `measure`, the sums of the state that came in, with shape (batch, 5). Any `steps` weigh
    the points of each block, in K* and in the sums.
    """
    gradient = stencil.gradient(xp, potential)
    slope = stencil.project(xp, z)
    gap = subtract(gradient, slope)
    sums = _sums(xp, stencil, z, slope, gap, potential * density, steps) if measure else None
    z = tuple(x + relax * step for x, step in zip(z, gap, strict=True))
    del gap
    slope = stencil.project(xp, z)
    u = subtract(z, slope)
    if rescale is not None:
        u = tuple(x * per_item(xp, rescale, x) for x in u)
        z = tuple(map(add, slope, u))
    reflected = subtract(slope, u)
    del slope, u
    if linearized:
        reflected = subtract(reflected, gradient)
    if steps:
        reflected = tuple(map(mul, reflected, stencil.spread(steps)))
    return z, stencil.adjoint(xp, reflected) + density * per_item(xp, gain, density), sums


def stretch(
    poisson: Callable[[Array], Array],
    update: Callable[..., tuple[Field, Array, Array]],
    z: Field,
    rhs: Array,
    density: Array,
    gain: Array,
    rescale: Array | None,
    relaxations: Sequence[float],
) -> tuple[Field, Array, Array, Array]:
    """Alternate a Poisson solve and the sweep `update`, as `Backend.stretch` describes."""
    linearized = False
    for count, relax in enumerate(relaxations, 1):
        potential, measure = poisson(rhs), count == len(relaxations)
        z, rhs, sums = update(z, potential, density, gain, rescale, relax, linearized, measure)
        rescale = None
    return z, potential, rhs, sums


def _sums(
    xp: Namespace,
    stencil: Stencil,
    z: Field,
    slope: Field,
    gap: Field,
    work: Array,
    steps: Field,
) -> Array:
    """The columns of `Sum`, with shape (batch, 5). `work` is the potential times the density."""
    blocks = terms(xp, stencil, z, slope, gap)
    if steps:
        pairs = zip(blocks, steps, strict=True)
        blocks = (
            (block, tuple(x * step for x in block_terms)) for (block, block_terms), step in pairs
        )
    rows = [[stencil.total(xp, block, x) for x in block_terms] for block, block_terms in blocks]
    columns = (reduce(add, column) for column in zip(*rows, strict=True))
    return xp.stack([total(xp, work), *columns], axis=1)


def terms(
    xp: Namespace, stencil: Stencil, z: Field, slope: Field, gap: Field
) -> Iterator[tuple[Block, Field]]:
    """Yield each block, with what each of its points adds to every `Sum` but the first."""
    blocks = zip(*map(stencil.split, (z, slope, gap)), stencil.balls(), strict=True)
    for (block, states), (_, slopes), (_, gaps), radius in blocks:
        u = subtract(states, slopes)
        feasible = tuple(map(add, u, gaps))
        length, earned = block.ball.dual.norm(xp, feasible), _dot(slopes, feasible)
        if radius is None:
            excess = length - earned
        else:
            excess = xp.where(radius < WALL / 2, length * radius - earned, length)
        cross = _dot(gaps, u)
        slack = (xp.abs(cross) + _dot(gaps, gaps)) * block.slack_share
        yield block, (cross, excess * (block.gap_share / 2), slack, _dot(u, u))


def _dot(x: Field, y: Field) -> Array:
    """The dot product of two vector fields at each point."""
    return reduce(add, map(mul, x, y))
