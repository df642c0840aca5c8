"""The distance between points whose coordinates or weights are tensors that need a gradient."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from beckmann._align import align
from beckmann._align.data_arrays import Dims
from beckmann._align.inputs import Aligned
from beckmann._engine.compute import compare
from beckmann._engine.derivative import gradient_of_points
from beckmann._engine.request import Want
from beckmann._engine.result import Result
from beckmann._raster.points import Points
from beckmann._raster.units import factor
from beckmann.torch._autograd import Eager
from beckmann.torch._forward import Keywords


def distance(a: Any, b: Any, options: Keywords, *, init: Result | None, dims: Dims) -> Tensor:
    """The exact distance, tied into autograd. The tensors count with the values they have now."""
    like = next(x for side in (a, b) for x in getattr(side, "tracked", ()) if torch.is_tensor(x))
    tables = [_table(x, device=like.device) for x in (a, b)]
    given = [
        Points(now[:, :-1], now[:, -1], unit=x.unit, radius=x.radius) if len(now) else x
        for x, now in zip((a, b), map(Tensor.detach, tables), strict=True)
    ]
    aligned = align([*zip("ab", given, strict=True)], options, dims=dims)
    value = Eager.apply(*tables, partial(_evaluate, aligned, given, init=init), options)[0]
    return value.to(torch.promote_types(like.dtype, torch.float32))


def _table(x: Any, *, device: torch.device) -> Tensor:
    """The coordinates and the weights side by side, or no rows if they need no gradient."""
    parts: Any = getattr(x, "tracked", ()) or (np.empty((0, 1)),)
    tensors = [
        y.to(device) if torch.is_tensor(y) else torch.tensor(y, device=device) for y in parts
    ]
    return torch.column_stack(tensors)


def _evaluate(
    aligned: Aligned,
    given: list[Any],
    a: Tensor,
    b: Tensor,
    options: Keywords,
    *,
    init: Result | None,
) -> tuple[Tensor, ...]:
    """The distance, its gradient in the table `a`, and minus its gradient in `b`."""
    points = first, second = aligned.arrays()
    if first.radius or aligned.options.method not in ("auto", "exact"):
        raise ValueError(
            "points have a gradient only in flat space and by the exact method; detach them, or "
            "put them on a grid with beckmann.torch.splat"
        )
    result = compare(first, second, replace(aligned.options, method="exact"), Want.PLAN, init=init)
    gradients = gradient_of_points(result, points)
    for x, old, new in zip(gradients, given, points, strict=True):
        x[:, :-1] *= factor(getattr(old, "unit", ""), new.unit) or 1.0
    return a.new_tensor(result.distance[0]), a.new_tensor(gradients[0]), b.new_tensor(gradients[1])
