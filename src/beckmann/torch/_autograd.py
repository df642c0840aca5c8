"""The distance under autograd and `torch.func`."""

from collections.abc import Callable
from typing import Any, NoReturn

import torch
from torch import Tensor

from beckmann._problem.inputs import examine
from beckmann._problem.options import from_keywords
from beckmann._solve.derivative import pullback
from beckmann._solve.pipeline import run_and_warn
from beckmann._solve.solution import Solution

Keywords = dict[str, Any]


def evaluate(
    a: Tensor, b: Tensor, options: Keywords, init: Solution | None = None
) -> tuple[Tensor, Tensor]:
    """The distance and the potential."""
    solution = run_and_warn(a, b, from_keywords(options), init=init)
    # Fresh tensors: a Function may not return views, and the op's fake promises these strides.
    return solution.distance.clone(), solution.potential.clone(
        memory_format=torch.contiguous_format
    )


def vmap_rule(call: Callable[..., Any], dims: Any, a: Tensor, b: Tensor, options: Keywords) -> Any:
    """Make the mapped axis one more batch axis."""
    a, b = (
        x[None] if dim is None else x.movedim(dim, 0) for x, dim in zip((a, b), dims, strict=False)
    )
    rank = max(a.ndim, b.ndim)
    if options.get("ndim") is None:
        options = {**options, "ndim": len(examine(a[0], b[0], None).grid)}
    a, b = (x[(slice(None), *(None,) * (rank - x.ndim))] for x in (a, b))
    return call(a, b, options), (0, 0)


class _Gradient(torch.autograd.Function):  # type: ignore[misc]
    """The backward pass. The potential's own derivative is unknown, so a second one raises."""

    generate_vmap_rule = True

    @staticmethod
    def forward(weight: Tensor, a: Tensor, b: Tensor, potential: Tensor, normalized: bool) -> Any:
        return pullback(torch, weight, a, b, potential, normalized)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        pass

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> NoReturn:
        raise NotImplementedError("beckmann.distance has no second derivative; detach its gradient")


class DistanceFunction(torch.autograd.Function):  # type: ignore[misc]
    """What the two forward passes share. With no `jvp`, forward mode raises."""

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        ctx.save_for_backward(inputs[0], inputs[1], output[1])
        ctx.mark_non_differentiable(output[1])
        ctx.normalized, ctx.count = inputs[2], len(inputs)

    @staticmethod
    def backward(ctx: Any, weight: Tensor, _: Tensor) -> Any:
        a, b, potential = ctx.saved_tensors
        ga, gb = _Gradient.apply(weight, a, b, potential, ctx.normalized)
        return ga.sum_to_size(a.shape), gb.sum_to_size(b.shape), *(None,) * (ctx.count - 2)


class Eager(DistanceFunction):
    """The distance outside `torch.compile`."""

    @staticmethod
    def forward(a: Tensor, b: Tensor, normalized: bool, call: Any, options: Keywords) -> Any:
        return call(a, b, options)

    @staticmethod
    def vmap(
        info: Any, dims: Any, a: Tensor, b: Tensor, normalized: bool, call: Any, options: Keywords
    ) -> Any:
        return vmap_rule(
            lambda a, b, own: Eager.apply(a, b, normalized, call, own), dims, a, b, options
        )
