"""Halving a grid while keeping account of what that hides: one step of the Haar transform."""

from collections.abc import Sequence
from operator import add, sub
from typing import Any, NamedTuple

from beckmann._base.arrays import Array, Field, Namespace, cut


class Moments(NamedTuple):
    """The masses of blocks of cells, and what they hide. Lengths are in blocks.

    `halve` takes and gives them as one flat tuple, in this order.
    """

    mass: Array
    dipoles: Field
    """Along each axis, the first moment about each block's middle."""
    parities: Field
    """The moments of the finest cells' checkerboard patterns: one in an image, four in a volume."""
    detail: Array
    """The work of evening out each block."""

    @classmethod
    def of(cls, arrays: Field) -> "Moments":
        """From the flat tuple."""
        ndim = arrays[0].ndim
        return cls(arrays[0], arrays[1:ndim], arrays[ndim:-1], arrays[-1])


def moment_count(ndim: int) -> int:
    """How many arrays the `Moments` of a grid with this many axes have."""
    return 2**ndim + 1


def _halves(x: Array, axis: int) -> tuple[Array, Array]:
    return cut(x, axis, 0, None, 2), cut(x, axis, 1, None, 2)


def _summed(x: Array, axes: Sequence[int]) -> Array:
    for axis in axes:
        x = add(*_halves(x, axis))
    return x


def halve(xp: Namespace, moments: Field, dtype: Any) -> Field:
    """From the masses alone, or from all moments, those of blocks of two cells a side.

    A block is evened out along one axis after the other.
    """
    mass, *hidden = (xp.astype(x, dtype, copy=False) for x in moments)
    axes, dipoles, parities, details = range(1, mass.ndim), [], [], []
    for axis in axes:
        low, high = _halves(mass, axis)
        mass, modes, later = low + high, [high - low], axes[axis:]
        details.append(_summed(xp.abs(modes[0]), later))
        for other in later:
            modes = [
                op(*_halves(x, other)) for x in modes for op in (add, sub)[: 1 if hidden else 2]
            ]
        dipoles.append(modes[0])
        parities += modes[1:]
    detail = sum(details[1:], start=details[0])
    if not hidden:
        return mass, *(x * 0.25 for x in (*dipoles, *parities, detail))
    found = [_summed(x, axes) * 0.5 for x in hidden]
    for k, x in (*enumerate(dipoles), (-1, detail)):
        found[k] = found[k] + x * 0.25
    return mass, *found
