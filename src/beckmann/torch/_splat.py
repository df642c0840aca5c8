"""Points onto a grid, with a gradient in their positions and weights."""

import itertools
import math
from collections.abc import Sequence

import torch
from torch import Tensor


def splat(positions: Tensor, weights: Tensor | None = None, *, shape: Sequence[int]) -> Tensor:
    """Put batches of points on a grid, so that the loss can compare them.

    Each point is shared linearly among the cells around it, which keeps its mass and its mean
    place. A point beyond the grid counts at the nearest place on its edge.

    Args:
        positions: The places, with shape `(..., points, axes)`, as indices of cells in the order of
            the grid's axes: the row and then the column. Cell centres lie at whole numbers.
        weights: The masses, which broadcast to `(..., points)`, and are 1 by default. Pad a short
            set with points of weight 0, whose positions may be NaN.
        shape: The number of cells along each axis.

    Returns:
        The mass in each cell, with shape `(..., *shape)`.
    """
    if positions.ndim < 2 or positions.shape[-1] != len(shape) or min(shape) < 1:
        raise ValueError(
            f"positions has shape {tuple(positions.shape)}, and shape is {shape}; pass a row for "
            "each point, with one index for each axis of a grid that has cells"
        )
    positions = positions.to(torch.promote_types(positions.dtype, torch.float32))
    weights = torch.as_tensor(1 if weights is None else weights, device=positions.device)
    positions, weights = torch.broadcast_tensors(positions, weights[..., None])
    last = positions.new_tensor(shape) - 1
    places = positions.masked_fill(positions.isnan() & (weights == 0), 0).clamp(0 * last, last)
    below = places.detach().nan_to_num().floor().clamp(max=(last - 1).relu())
    corners = positions.new_tensor([*itertools.product((0, 1), repeat=len(shape))])[:, None]
    beyond = (places - below).unsqueeze(
        -3
    )  # From here on the shape is (..., corners, points, axes).
    masses = weights[..., None, :, 0] * torch.where(corners > 0, beyond, 1 - beyond).prod(-1)
    cells = (below.unsqueeze(-3) + corners).clamp(max=last).long()
    flat = (cells * cells.new_tensor([math.prod(shape[k + 1 :]) for k in range(len(shape))])).sum(
        -1
    )
    grid = masses.new_zeros((*masses.shape[:-2], math.prod(shape)))
    return grid.scatter_add(-1, flat.flatten(-2), masses.flatten(-2)).unflatten(-1, shape)
