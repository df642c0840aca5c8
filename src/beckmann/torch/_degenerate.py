"""Batch items without a distance or without a gradient: non-finite, empty and nearly empty ones.

Each mask has one flag per item, and keeps the grid's axes with length one.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from beckmann._base.errors import InputError
from beckmann._base.messages import options_in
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
    empty_prediction: Tensor
    """Whether `a` is empty although `b` is not."""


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
    return Screened(a=a, b=b, non_finite=non_finite, empty=empty, empty_prediction=empty & ~empty_b)


def overflows(gradient: Tensor, x: Tensor, *, count: int, layout: Layout) -> Tensor:
    """Whether the gradient in each item of `x`, divided by `count`, overflows its dtype."""
    largest = gradient.sum_to_size(x.shape).abs().amax(_grid_axes(layout), keepdim=True)
    return ~(largest / count <= min(torch.finfo(y.dtype).max for y in (x, gradient)))


def refuse_overflow(
    mask: Tensor,
    x: Tensor,
    potential: Tensor,
    argument: int,
    *,
    strict: bool,
    layout: Layout,
    options: Options,
) -> None:
    """Raise for the first item in the `mask` of `overflows`. Unless `strict`, faint ones pass."""
    largest = potential.abs().amax(_grid_axes(layout), keepdim=True)
    is_faint = (largest <= torch.finfo(x.dtype).max) & options.normalizes
    refused = mask.expand_as(is_faint) if strict else mask & ~is_faint
    for index in refused.flatten().nonzero().flatten().tolist():
        label, dtype = layout.label(argument, index), str(x.dtype).removeprefix("torch.")
        if not is_faint.flatten()[index]:
            raise ValueError(
                f"the gradient in {label} overflows {dtype}; compute that input in a wider dtype, "
                "or give lengths in a larger unit"
            )
        raise ValueError(
            f"{label} is nearly empty: its gradient, which grows as 1 / mass, overflows {dtype}; "
            "compute that input in a wider dtype, add a small constant to it, set unbalanced=price "
            f"and do not normalize, or count such items as zero with {LENIENT}"
        )


@contextmanager
def explained(a: Tensor, b: Tensor, *, layout: Layout, options: Options) -> Iterator[None]:
    """Add to an error about the values of `a` and `b` which option of the loss would take them."""
    try:
        yield
    except ValueError as error:
        if isinstance(error, InputError) and "clip" in options_in(error) and a.min() < 0:
            remedy = "{why}. For logits, use beckmann.torch.WassersteinLoss(from_logits=True)"
            raise InputError(remedy, why=error.message) from None
        with suppress(ValueError):  # A domain that does not fit, which `error` already says.
            screened = screen(a, b, layout=layout, options=options)
            if (screened.non_finite | screened.empty).any():
                error.add_note(
                    f"With {LENIENT}, empty items count zero and non-finite ones give NaN."
                )
        raise


def _grid_axes(layout: Layout) -> tuple[int, ...]:
    return tuple(range(-len(layout.grid), 0))
