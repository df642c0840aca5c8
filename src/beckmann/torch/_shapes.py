"""The shapes of a loss's arguments: which broadcast, and which are probably mistakes."""

import math
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from beckmann._base.errors import warn
from beckmann._problem.inputs import Layout
from beckmann._problem.lookalikes import LEAST_SIDE

MOST_CHANNELS = 4
"""A picture has at most red, green, blue and alpha."""


def _lacks_an_axis(first: tuple[int, ...], second: tuple[int, ...]) -> bool:
    """Whether two shapes differ in their number of axes, and broadcast to more than either has."""
    if len(first) == len(second):
        return False
    return math.prod(torch.broadcast_shapes(first, second)) > max(
        math.prod(first), math.prod(second)
    )


def warn_of_shapes(layout: Layout, options: Mapping[str, Any]) -> None:
    """Warn of a missing channel axis, of channels that come last, and of batches of points."""
    first, second = layout.batches
    if _lacks_an_axis(first, second):
        warn(
            "the input has shape {first} and the target {second}, which broadcast to {count} "
            "pairs; give both the same number of axes, as with target[:, None]",
            UserWarning,
            first=first + layout.grid,
            second=second + layout.grid,
            count=layout.size,
        )
    is_narrow = (
        len(layout.grid) == 2 and layout.grid[0] >= LEAST_SIDE and layout.grid[1] <= MOST_CHANNELS
    )
    if is_narrow and layout.batch and not {"spacing", "domain"} & options.keys():
        warn(
            "the inputs have shape {shape}, which is solved as grids {width} cells wide. For "
            "images whose channels come last, use movedim(-1, 1); for batches of points, use "
            "beckmann.torch.splat or beckmann.Points; for grids, pass spacing=1",
            UserWarning,
            shape=layout.batch + layout.grid,
            width=layout.grid[1],
        )


def left_out(mask: Tensor, input: Tensor, target: Tensor) -> Tensor:
    """Whether the mask leaves out each cell, in the shape that both inputs broadcast to."""
    shape = torch.broadcast_shapes(input.shape, target.shape)
    if _lacks_an_axis(input.shape, target.shape):
        raise ValueError("with a mask, input and target need the same number of axes; add the rest")
    return spread("mask", torch.as_tensor(mask, device=input.device) == 0, shape)


def spread(name: str, x: Tensor, shape: tuple[int, ...]) -> Tensor:
    """Broadcast `x` to a shape. It may also leave out axes of length one, as of a lone channel."""
    if x.ndim <= len(shape) and all(
        n in (1, m) for n, m in zip(x.shape[::-1], shape[::-1], strict=False)
    ):
        return x.expand(shape)
    if x.ndim < len(shape) and [n for n in x.shape if n != 1] == [n for n in shape if n != 1]:
        return x.reshape(shape)
    raise ValueError(
        f"{name} has shape {tuple(x.shape)}, which does not broadcast to {tuple(shape)}; give it "
        "that many axes, with length 1 where it does not vary"
    )
