"""The two passes over the inputs: a survey of their values, then their scaled difference."""

from typing import NamedTuple

import numpy as np

from beckmann._base.arrays import Array, Host, Namespace, grid_axes, per_item, total


class Summary(NamedTuple):
    """The least value, the greatest value and the sum of one input. Each has shape (batch,)."""

    low: Host
    high: Host
    mass: Host

    @property
    def largest(self) -> Host:
        """The largest magnitude in each item."""
        return np.maximum(-self.low, self.high)


class Survey(NamedTuple):
    """The columns of the result of `survey`, by name and on the host."""

    a: Summary
    b: Summary
    surplus: Host
    """The sum of a - b in each item."""

    @classmethod
    def of(cls, columns: Host) -> "Survey":
        """Name the columns of an array of shape (batch, 7)."""
        *both, surplus = columns.T
        return cls(a=Summary(*both[:3]), b=Summary(*both[3:]), surplus=surplus)


def survey(xp: Namespace, a: Array, b: Array, dtype: object) -> Array:
    """The minimum, maximum and sum of a, the same of b, and the sum of a - b. Shape (batch, 7).

    The inputs have shape (batch, *grid), and the arithmetic is in `dtype`. A NaN makes the sum NaN,
    while the extremes may ignore it.
    """
    axes = grid_axes(a)
    a, b = xp.astype(a, dtype, copy=False), xp.astype(b, dtype, copy=False)
    with np.errstate(all="ignore"):
        columns = [[xp.min(x, axis=axes), xp.max(x, axis=axes), total(xp, x)] for x in (a, b)]
        return xp.stack([*columns[0], *columns[1], total(xp, a - b)], axis=1)


def difference(
    xp: Namespace, a: Array, b: Array, ratio: Array, excess: Array
) -> tuple[Array, Array]:
    """The difference (a - ratio b) - excess b, in the dtype of `ratio`, and its sums.

    `ratio` and `excess` have shape (batch,). The sums have shape (batch, 3): the l1 norm, and the
    numbers of positive and of negative cells.
    """
    dtype = ratio.dtype
    a, b = xp.astype(a, dtype, copy=False), xp.astype(b, dtype, copy=False)
    rho = (a - b * per_item(xp, ratio, b)) - b * per_item(xp, excess, b)
    counts = (total(xp, xp.astype(x, dtype)) for x in (rho > 0, rho < 0))
    return rho, xp.stack([total(xp, xp.abs(rho)), *counts], axis=1)
