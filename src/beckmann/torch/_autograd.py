"""The distance under autograd and `torch.func`.

The forward pass also gives the gradient of each item's distance in each input that wants one. So
the backward pass is a product, and needs to know none of the options.
"""

from collections.abc import Callable
from typing import Any, NoReturn

import torch
from torch import Tensor
from torch._C._functorch import get_unwrapped, is_functorch_wrapped_tensor

from beckmann._problem.inputs import examine
from beckmann.torch._forward import Keywords


def wants_gradient(x: Tensor) -> bool:
    """Whether autograd or any transform of `torch.func`, each with its wrapper, follows `x`."""
    while not x.requires_grad and is_functorch_wrapped_tensor(x):
        x = get_unwrapped(x)
    return bool(x.requires_grad and torch.is_grad_enabled())


def vmap_rule(call: Callable[..., Any], dims: Any, a: Tensor, b: Tensor, options: Keywords) -> Any:
    """Make the mapped axis one more batch axis."""
    a, b = (
        x[None] if dim is None else x.movedim(dim, 0) for x, dim in zip((a, b), dims, strict=False)
    )
    rank = max(a.ndim, b.ndim)
    if options.get("ndim") is None:
        options = {**options, "ndim": len(examine(a[0], b[0], None).grid)}
    a, b = (x[(slice(None), *(None,) * (rank - x.ndim))] for x in (a, b))
    outputs = call(a, b, options)
    return outputs, (0,) * len(outputs)


class _Gradient(torch.autograd.Function):  # type: ignore[misc]
    """Scales each item's gradient. It takes the inputs, so that a second derivative raises here."""

    generate_vmap_rule = True

    @staticmethod
    def forward(weight: Tensor, each: Tensor, *inputs: Tensor) -> Tensor:
        return weight[(..., *(None,) * (each.ndim - weight.ndim))] * each

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        pass

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> NoReturn:
        raise NotImplementedError("beckmann.distance has no second derivative; detach its gradient")


class DistanceFunction(torch.autograd.Function):  # type: ignore[misc]
    """The backward pass of the eager and the compiled distance. Forward mode raises."""

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        ctx.places = (0, 1, len(inputs) - 1)[: len(output) - 1]  # Of a, b and any cost.
        ctx.save_for_backward(*(inputs[k] for k in ctx.places), *output[1:])
        ctx.mark_non_differentiable(*output[1:])
        ctx.count = len(inputs)

    @staticmethod
    def backward(ctx: Any, weight: Tensor, *_: Tensor) -> Any:
        saved, products = ctx.saved_tensors, [None] * ctx.count
        inputs, gradients = saved[: len(ctx.places)], saved[len(ctx.places) :]
        for k, x, each, sign in zip(ctx.places, inputs, gradients, (1, -1, 1), strict=False):
            if ctx.needs_input_grad[k]:
                products[k] = _Gradient.apply(sign * weight, each, *inputs).sum_to_size(x.shape)
        return tuple(products)


class Eager(DistanceFunction):
    """The distance outside `torch.compile`."""

    @staticmethod
    def forward(a: Tensor, b: Tensor, call: Any, options: Keywords, *cost: Tensor) -> Any:
        return call(a, b, options, *cost)

    @staticmethod
    def vmap(
        info: Any, dims: Any, a: Tensor, b: Tensor, call: Any, options: Keywords, *cost: Tensor
    ) -> Any:
        return vmap_rule(
            lambda x, y, keywords: Eager.apply(x, y, call, keywords, *cost), dims, a, b, options
        )
