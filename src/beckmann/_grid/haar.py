"""One step of the Haar transform: halving a grid while keeping account of what that hides."""

from collections.abc import Sequence
from operator import add, sub
from typing import Any, NamedTuple

from beckmann._base.arrays import Array, Field, Namespace, cut


class Moments(NamedTuple):
    """The masses of blocks of cells, and how each is spread within its block.

    Every array has shape (batch, *blocks), and lengths are in blocks. `halve` takes and gives the
    arrays as one flat tuple, in this order.
    """

    mass: Array
    dipoles: Field
    """The first moment about each block's middle, with an array for each axis."""
    parities: Field
    """The moments of the finest cells' checkerboard patterns: one in an image, four in a volume."""
    detail: Array
    """The work that it takes to spread each block's mass evenly."""

    @classmethod
    def of(cls, arrays: Field) -> "Moments":
        """Name the arrays of the flat tuple."""
        ndim = arrays[0].ndim
        return cls(arrays[0], arrays[1:ndim], arrays[ndim:-1], arrays[-1])


def moment_count(ndim: int) -> int:
    """How many arrays the `Moments` of a grid with this many axes have."""
    return 2**ndim + 1


def _halves(x: Array, axis: int) -> tuple[Array, Array]:
    """The even and the odd slices of `x` along an axis."""
    return cut(x, axis, 0, None, 2), cut(x, axis, 1, None, 2)


def _summed(x: Array, axes: Sequence[int]) -> Array:
    """Add neighbouring slices of `x` along each of the axes."""
    for axis in axes:
        x = add(*_halves(x, axis))
    return x


def halve(xp: Namespace, moments: Field, dtype: Any) -> Field:
    """The `Moments` of blocks of two cells a side, from the masses alone or from finer moments.

    The work of evening out a block is counted along one axis after the other.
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
    coarse = [_summed(x, axes) * 0.5 for x in hidden]
    for k, x in (*enumerate(dipoles), (-1, detail)):
        coarse[k] = coarse[k] + x * 0.25
    return mass, *coarse
