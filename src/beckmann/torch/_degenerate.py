"""Batch items without a distance or without a gradient: non-finite, empty and nearly empty ones.

Each mask has one flag per item, and keeps the grid's axes with length one.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from beckmann._base.tables import kept
from beckmann._problem.inputs import Layout
from beckmann._problem.options import Options

LENIENT = "beckmann.torch.WassersteinLoss(strict=False)"


class Screened(NamedTuple):
    """Two inputs that can be solved, and the items that were replaced to make them so."""

    a: Tensor
    b: Tensor
    non_finite: Tensor
    empty: Tensor


def screen(a: Tensor, b: Tensor, *, layout: Layout, options: Options) -> Screened:
    """Make both sides of each non-finite or empty item uniform, which leaves nothing to move.

    The batch keeps its shape, so messages name the right items, and no value is read on the host.
    """
    axes = _grid_axes(layout)
    values = [x if x.is_floating_point() else x.float() for x in (a, b)]
    if (domain := options.domain) is not None and domain.walls is not None:
        options.geometry_for(layout.grid)  # It refuses walls of another shape.
        upload = partial(torch.tensor, domain.walls, device=a.device)
        walls = kept((screen, domain.digest), upload, like=a, values=domain.walls.size)
        values = [x.masked_fill(walls, 0) for x in values]
    low = torch.minimum(*(x.amin(axes, keepdim=True) for x in values))
    high_a, high_b = (x.amax(axes, keepdim=True) for x in values)
    non_finite = ~(low.isfinite() & high_a.isfinite() & high_b.isfinite())
    empty_a, empty_b = ((high == 0) & (not options.signed) for high in (high_a, high_b))
    # Negative values stay for the solver to refuse, even opposite an empty input.
    empty = (empty_a | empty_b) & (low == 0)
    a, b = (torch.where(non_finite | empty, x.new_ones(()), x) for x in (a, b))
    return Screened(a=a, b=b, non_finite=non_finite, empty=empty)


def overflows(gradient: Tensor, x: Tensor, *, count: int, layout: Layout) -> Tensor:
    """Whether the gradient in each item of `x`, divided by `count`, overflows its dtype."""
    largest = gradient.sum_to_size(x.shape).abs().amax(_grid_axes(layout), keepdim=True)
    return ~(largest / count <= min(torch.finfo(y.dtype).max for y in (x, gradient)))


def nearly_empty(potential: Tensor, x: Tensor, *, layout: Layout, options: Options) -> Tensor:
    """Whether each item's overflow is due to its small mass, and not to the unit of length."""
    largest = potential.abs().amax(_grid_axes(layout), keepdim=True)
    return (largest <= torch.finfo(x.dtype).max) & options.normalizes


def overflow_error(
    x: Tensor, *, refused: Tensor, by_mass: Tensor, argument: int, layout: Layout
) -> ValueError:
    """The error for the first item that is `refused`."""
    flags, causes = (mask.expand_as(by_mass).flatten().tolist() for mask in (refused, by_mass))
    index = int(np.argmax(flags))
    label, dtype = layout.label(argument, index), str(x.dtype).removeprefix("torch.")
    if not causes[index]:
        return ValueError(
            f"the gradient in {label} overflows {dtype}; compute that input in a wider dtype, or "
            "give lengths in a larger unit"
        )
    return ValueError(
        f"{label} is nearly empty: its gradient, which grows as 1 / mass, overflows {dtype}; "
        "compute that input in a wider dtype, add a small constant to it, set unbalanced=price "
        f"and do not normalize, or count such items as zero with {LENIENT}"
    )


def _grid_axes(layout: Layout) -> tuple[int, ...]:
    return tuple(range(-len(layout.grid), 0))
