"""Lipschitz envelopes along the edges of a grid, for any array library."""

from collections.abc import Sequence

from beckmann._base.arrays import Array, Namespace, cut

Move = tuple[tuple[int, ...], float]
"""A move is an offset of -1, 0 or 1 cells along each axis, with its cost."""


def lower_envelope(xp: Namespace, x: Array, moves: Sequence[Move]) -> Array:
    """The highest function below `x` that rises along no move by more than its cost.

    `x` and the result have shape (batch, *grid). Each move in turn is taken both ways, with a
    stride that doubles.
    """
    for offset, cost in moves:
        reach = min(n for n, step in zip(x.shape[1:], offset, strict=True) if step)
        for power in range((reach - 1).bit_length()):
            for count in (2**power, -(2**power)):
                shifted = _shift(xp, x, [step * count for step in offset])
                x = xp.minimum(x, shifted + cost * abs(count))
    return x


def _shift(xp: Namespace, x: Array, offset: Sequence[int]) -> Array:
    """Shift `x` by `offset` cells along the grid axes, with infinity coming in at the border."""
    for axis, step in enumerate(offset, 1):
        if step:
            blank = xp.full_like(cut(x, axis, 0, abs(step)), xp.inf)
            parts = (
                [blank, cut(x, axis, 0, -step)] if step > 0 else [cut(x, axis, -step, None), blank]
            )
            x = xp.concat(parts, axis=axis)
    return x
