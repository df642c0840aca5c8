"""Halving an image while keeping account of what that hides: one step of the Haar transform."""

from typing import Any, NamedTuple

from beckmann._base.arrays import Array, Field, Namespace


class Moments(NamedTuple):
    """The masses of blocks of cells, and what they hide. Lengths are in blocks."""

    mass: Array
    down: Array
    across: Array
    """The dipole moments about each block's middle."""
    parity: Array
    """The moment of the finest cells' checkerboard pattern."""
    detail: Array
    """The work of evening out each block."""


def halve(xp: Namespace, moments: Field, dtype: Any) -> Field:
    """From the masses alone, or from `Moments`, the `Moments` of blocks of 2 x 2."""

    def quarters(x: Array) -> list[Array]:
        return [xp.astype(x[:, i::2, j::2], dtype, copy=False) for i in (0, 1) for j in (0, 1)]

    (p, q, r, s), *hidden = map(quarters, moments)
    left, right, sideways = r - p, s - q, (q + s) - (p + r)
    detail = xp.abs(left) + xp.abs(right) + xp.abs(sideways)
    own = [left + right, sideways, xp.zeros_like(p) if hidden else left - right, detail]
    for k, (w, x, y, z) in enumerate(hidden):
        own[k] = own[k] + ((w + y) + (x + z)) * 2
    return (p + r) + (q + s), *(x * 0.25 for x in own)
