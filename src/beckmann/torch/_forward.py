"""The forward pass on plain tensors, which the eager and the compiled distance share."""

import math
from functools import reduce
from operator import or_
from typing import Any, NamedTuple, NoReturn

import array_api_compat.torch as xp
import numpy as np
import torch
from torch import Tensor

from beckmann._base.errors import warn
from beckmann._engine.budget import within_budget
from beckmann._engine.compute import compare
from beckmann._engine.derivative import gradient
from beckmann._engine.request import Arrays, Request, Want
from beckmann._engine.result import Result
from beckmann._problem.inputs import Layout, as_array, examine
from beckmann._problem.options import Options, from_keywords
from beckmann.torch._cost import cost_gradient, options_for_cost
from beckmann.torch._degenerate import explained, overflows, refuse_overflow, screen
from beckmann.torch._shapes import warn_of_shapes

Keywords = dict[str, Any]
COST = 2
"""The place of the cost among the arguments with a gradient, after `a` and `b`."""
_WARNED_WHEN_COMPILED = set[str]()
_SCORED_AS_ZERO = (
    "a prediction is empty, or nearly so, and strict=False scores it as 0 with no gradient, so it "
    "cannot recover; use from_logits=True or unbalanced=price. This is said only once"
)


class Needs(NamedTuple):
    """What the caller wants of the forward pass, beside the options of the solve."""

    wanted: tuple[bool, bool]
    """Whether each input needs a gradient."""
    strict: bool = True
    """Whether to raise for an item that is empty or not finite, as in `WassersteinLoss`."""
    averaged: int = 0
    """Over how many of the last batch axes the caller takes the mean."""
    iterations: int | None = None
    """A fixed number of iterations on each level, in place of the tolerance."""
    is_loss: bool = False
    """Whether to warn of shapes that are common mistakes in training."""


def evaluate(
    a: Tensor,
    b: Tensor,
    options: Keywords,
    *cost: Tensor,
    needs: Needs,
    init: Result | None = None,
    warned: set[str] | None = None,
) -> tuple[Tensor, ...]:
    """Compute the distance, its gradient in `a`, and minus its gradient in `b`.

    A gradient has shape (*batch, *grid), or is empty if it is not wanted. Given the tensor behind
    the domain's `cost`, the gradient in that comes last. `warned` remembers what is said only once.
    """
    checked = from_keywords(options)
    inputs = as_array("a", a).detach(), as_array("b", b).detach()
    layout = examine(*inputs, checked.ndim)
    if needs.is_loss:
        warn_of_shapes(layout, options)
    if cost and needs.iterations:
        raise ValueError("iterations= gives no gradient in cost; leave it out, or detach the cost")
    checked = options_for_cost(checked, cost[0], layout.grid) if cost else checked
    screened = None if needs.strict else screen(*inputs, layout=layout, options=checked)
    a, b = inputs if screened is None else (screened.a, screened.b)
    gradients: dict[int, Tensor] = {}
    with explained(a, b, layout=layout, options=checked):
        if needs.iterations:
            source = Arrays(a, b, ndim=checked.ndim)
            distance, potential = within_budget(source, checked, iterations=needs.iterations)
        else:
            want = Want.FIELDS if any(needs.wanted) or cost else Want.DISTANCE
            result = compare(a, b, checked, want, init=init)
            distance = result.deliver(result.distance)
            potential = result.fields.potential if any(needs.wanted) else None
    for k, (x, other) in enumerate(((a, b), (b, a))):
        if needs.wanted[k]:
            gradients[k] = gradient(xp, x, other, potential, options=checked, ndim=len(layout.grid))

    # One read on the host tells whether any item needs a closer look.
    count = math.prod(layout.batch[len(layout.batch) - needs.averaged :])
    masks = {k: overflows(x, inputs[k], count=count, layout=layout) for k, x in gradients.items()}
    dropped = reduce(or_, masks.values(), ~distance.isfinite()[..., *[None] * len(layout.grid)])
    warned = _WARNED_WHEN_COMPILED if warned is None else warned
    is_new = screened is not None and _SCORED_AS_ZERO not in warned
    is_zeroed = dropped | screened.empty_prediction if screened and is_new else dropped
    if is_zeroed.any():
        if not distance.isfinite().all():
            _refuse_values(a, b, layout=layout, options=checked)
        for k, mask in masks.items():
            refuse_overflow(
                mask, inputs[k], potential, k, strict=needs.strict, layout=layout, options=checked
            )
        if is_new:
            warned.add(_SCORED_AS_ZERO)
            warn(_SCORED_AS_ZERO, UserWarning)
    if cost:
        gradients[COST] = cost_gradient(result)
    if screened is not None:
        for where, value in (dropped, 0.0), (screened.non_finite, math.nan):
            distance = distance.masked_fill(where.reshape(distance.shape), value)
            gradients = {k: x.masked_fill(where, value) for k, x in gradients.items()}
    # Fresh tensors: a Function may not return views, and the op's fake promises these strides.
    in_a, in_b = (gradients.get(k, distance.new_empty((*distance.shape, 0))) for k in (0, 1))
    in_a, in_b = (_copy(x) if x is potential else x.contiguous() for x in (in_a, in_b))
    return _copy(distance), in_a, in_b, *(_copy(gradients[COST]) for _ in cost)


def _copy(x: Tensor) -> Tensor:
    return x.clone(memory_format=torch.contiguous_format)


def _refuse_values(a: Tensor, b: Tensor, *, layout: Layout, options: Options) -> NoReturn:
    """Say why a fixed budget gave no finite distance, by the checks that it had left out."""
    with explained(a, b, layout=layout, options=options):
        Request(Arrays(a, b, ndim=options.ndim), options).problem(np.arange(layout.size))
    raise ValueError(f"the masses or the distance overflow {layout.dtype}; scale a and b down")
