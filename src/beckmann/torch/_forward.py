"""The forward pass on plain tensors, which the eager and the compiled distance share."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import array_api_compat.torch as xp
import torch
from torch import Tensor

from beckmann._engine.compute import compare
from beckmann._engine.derivative import gradient
from beckmann._engine.request import Want
from beckmann._engine.result import Result
from beckmann._problem.inputs import Layout, as_array, examine
from beckmann._problem.options import Options, from_keywords
from beckmann.torch._cost import cost_gradient, options_for_cost
from beckmann.torch._degenerate import LENIENT, nearly_empty, overflow_error, overflows, screen

Keywords = dict[str, Any]
COST = 2
"""The place of the cost among the arguments with a gradient, after `a` and `b`."""


class Needs(NamedTuple):
    """What the caller wants of the forward pass, beside the options of the solve."""

    wanted: tuple[bool, bool]
    """Whether each input needs a gradient."""
    strict: bool
    """Whether to raise for an item that is empty or not finite, as in `WassersteinLoss`."""
    averaged: int
    """Over how many of the last batch axes the caller takes the mean."""


def evaluate(
    a: Tensor,
    b: Tensor,
    options: Keywords,
    *cost: Tensor,
    needs: Needs,
    init: Result | None = None,
) -> tuple[Tensor, ...]:
    """Compute the distance, its gradient in `a`, and minus its gradient in `b`.

    A gradient has shape (*batch, *grid), or is empty if it is not wanted. Given the tensor behind
    the domain's `cost`, the gradient in that comes last.
    """
    checked = from_keywords(options)
    inputs = as_array("a", a).detach(), as_array("b", b).detach()
    layout = examine(*inputs, checked.ndim)
    checked = options_for_cost(checked, cost[0], layout.grid) if cost else checked
    screened = None if needs.strict else screen(*inputs, layout=layout, options=checked)
    a, b = inputs if screened is None else (screened.a, screened.b)
    gradients: dict[int, Tensor] = {}
    want = Want.FIELDS if any(needs.wanted) or cost else Want.DISTANCE
    try:
        result = compare(a, b, checked, want, init=init)
    except ValueError as error:
        _mention_lenient(error, a, b, layout=layout, options=checked)
        raise
    distance = result.deliver(result.distance)
    if cost:
        gradients[COST] = cost_gradient(result)
    potential = result.fields.potential if any(needs.wanted) else None
    if potential is not None:
        in_inputs = {
            argument: gradient(xp, x, other, potential, options=checked, ndim=len(layout.grid))
            for argument, (x, other) in enumerate(((a, b), (b, a)))
            if needs.wanted[argument]
        }
        dropped = _check_gradients(
            in_inputs, inputs, potential, needs=needs, layout=layout, options=checked
        )
        gradients |= in_inputs
        if screened is not None:
            distance, gradients = _filled(distance, gradients, where=dropped, value=0.0)
    if screened is not None:
        distance, gradients = _filled(
            distance, gradients, where=screened.non_finite, value=math.nan
        )
    # Fresh tensors: a Function may not return views, and the op's fake promises these strides.
    in_a, in_b = (gradients.get(k, distance.new_empty((*distance.shape, 0))) for k in (0, 1))
    in_a, in_b = (_copy(x) if x is potential else x.contiguous() for x in (in_a, in_b))
    return _copy(distance), in_a, in_b, *(_copy(gradients[COST]) for _ in cost)


def _copy(x: Tensor) -> Tensor:
    return x.clone(memory_format=torch.contiguous_format)


def _mention_lenient(
    error: ValueError, a: Tensor, b: Tensor, *, layout: Layout, options: Options
) -> None:
    with suppress(ValueError):  # A domain that does not fit, which `error` already says.
        screened = screen(a, b, layout=layout, options=options)
        if (screened.non_finite | screened.empty).any():
            error.add_note(f"With {LENIENT}, empty items count zero and non-finite ones give NaN.")


def _check_gradients(
    gradients: dict[int, Tensor],
    inputs: tuple[Tensor, Tensor],
    potential: Tensor,
    *,
    needs: Needs,
    layout: Layout,
    options: Options,
) -> Tensor:
    """Refuse gradients that overflow, in one read on the host. Gives the items to count as zero."""
    count = math.prod(layout.batch[len(layout.batch) - needs.averaged :])
    masks = {k: overflows(x, inputs[k], count=count, layout=layout) for k, x in gradients.items()}
    dropped = torch.stack(torch.broadcast_tensors(*masks.values())).any(dim=0)
    if dropped.any():
        for argument, mask in masks.items():
            x = inputs[argument]
            by_mass = nearly_empty(potential, x, layout=layout, options=options)
            if (refused := mask if needs.strict else mask & ~by_mass).any():
                raise overflow_error(
                    x, refused=refused, by_mass=by_mass, argument=argument, layout=layout
                )
    return dropped.expand(layout.batch + (1,) * len(layout.grid))


def _filled(
    distance: Tensor, gradients: dict[int, Tensor], *, where: Tensor, value: float
) -> tuple[Tensor, dict[int, Tensor]]:
    return (
        distance.masked_fill(where.reshape(distance.shape), value),
        {argument: x.masked_fill(where, value) for argument, x in gradients.items()},
    )
