"""Lipschitz envelopes: the nearest functions below and above a potential that climb no faster."""

from collections.abc import Sequence

from beckmann._base.arrays import Array, Namespace, cut

Move = tuple[tuple[int, ...], float]
"""A step between cells, each offset -1, 0 or 1, and what it costs."""


def lower_envelope(xp: Namespace, x: Array, moves: Sequence[Move]) -> Array:
    """Take the running minimum of x + cost along each move in turn, both ways, by doubling."""
    for offset, cost in moves:
        reach = min(n for n, step in zip(x.shape[1:], offset, strict=True) if step)
        for power in range((reach - 1).bit_length()):
            for count in (2**power, -(2**power)):
                shifted = _shift(xp, x, [step * count for step in offset])
                x = xp.minimum(x, shifted + cost * abs(count))
    return x


def _shift(xp: Namespace, x: Array, offset: Sequence[int]) -> Array:
    """Move the values, with infinity coming in at the border."""
    for axis, step in enumerate(offset, 1):
        if step:
            blank = xp.full_like(cut(x, axis, 0, abs(step)), xp.inf)
            parts = (
                [blank, cut(x, axis, 0, -step)] if step > 0 else [cut(x, axis, -step, None), blank]
            )
            x = xp.concat(parts, axis=axis)
    return x
