"""The distance under autograd, `torch.func` and `torch.compile`.

Eager calls run the solver in an `autograd.Function`. The compiler must not trace a loop whose
length depends on the data, so for it the solver is an opaque custom op, with its options as text.
"""

import ast
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import torch
from beckmann._derivative import pullback
from beckmann._inputs import examine
from beckmann._options import from_keywords, normalizes
from beckmann._pipeline import run_and_warn
from beckmann._solution import Solution
from torch import Tensor

Keywords = dict[str, Any]


def distance(a: Tensor, b: Tensor, init: Solution | None, options: Keywords) -> Tensor:
    """`beckmann.distance` for two tensors."""
    normalized = normalizes(options.get("normalize"), options.get("unbalanced"))
    if not torch.compiler.is_compiling():
        return _Eager.apply(a, b, normalized, partial(_evaluate, init=init), options)[0]
    if init is not None or options.get("callback") or options.get("rule"):
        raise TypeError("init, callback and rule cannot be compiled; leave them out")
    # One tensor cannot be both inputs of a compiled function.
    return _Compiled.apply(a, b.view_as(b), normalized, repr(options))[0]


def _evaluate(
    a: Tensor, b: Tensor, options: Keywords, init: Solution | None = None
) -> tuple[Tensor, Tensor]:
    solution = run_and_warn(a, b, from_keywords(options), init)
    # Fresh tensors: a Function may not return views, and the op's fake promises these strides.
    return solution.distance.clone(), solution.potential.clone(
        memory_format=torch.contiguous_format
    )


def _vmap(call: Callable[..., Any], dims: Any, a: Tensor, b: Tensor, options: Keywords) -> Any:
    """Make the mapped axis one more batch axis."""
    a, b = (
        x[None] if dim is None else x.movedim(dim, 0) for x, dim in zip((a, b), dims, strict=False)
    )
    rank = max(a.ndim, b.ndim)
    if options.get("ndim") is None:
        options = {**options, "ndim": len(examine(a[0], b[0], None).grid)}
    a, b = (x[(slice(None), *(None,) * (rank - x.ndim))] for x in (a, b))
    return call(a, b, options), (0, 0)


@torch.library.custom_op("beckmann::distance", mutates_args=())  # type: ignore[untyped-decorator]
def _op(a: Tensor, b: Tensor, options: str) -> tuple[Tensor, Tensor]:
    return _evaluate(a, b, ast.literal_eval(options))


def _op_shapes(a: Tensor, b: Tensor, options: str) -> tuple[Tensor, Tensor]:
    ndim = ast.literal_eval(options).get("ndim") or a.ndim
    single = all(x.is_floating_point() and x.dtype != torch.float64 for x in (a, b))
    dtype = torch.float32 if single or a.device.type == "mps" else torch.float64
    batch = torch.broadcast_shapes(a.shape[:-ndim], b.shape[:-ndim])
    return a.new_empty(batch, dtype=dtype), a.new_empty(batch + a.shape[-ndim:], dtype=dtype)


def _op_vmap(info: Any, dims: Any, a: Tensor, b: Tensor, options: str) -> Any:
    return _vmap(lambda a, b, own: _op(a, b, repr(own)), dims, a, b, ast.literal_eval(options))


_op.register_fake(_op_shapes)
_op.register_vmap(_op_vmap)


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


class _Distance(torch.autograd.Function):  # type: ignore[misc]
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


class _Eager(_Distance):
    @staticmethod
    def forward(a: Tensor, b: Tensor, normalized: bool, call: Any, options: Keywords) -> Any:
        return call(a, b, options)

    @staticmethod
    def vmap(
        info: Any, dims: Any, a: Tensor, b: Tensor, normalized: bool, call: Any, options: Keywords
    ) -> Any:
        return _vmap(
            lambda a, b, own: _Eager.apply(a, b, normalized, call, own), dims, a, b, options
        )


class _Compiled(_Distance):
    generate_vmap_rule = True

    @staticmethod
    def forward(a: Tensor, b: Tensor, normalized: bool, options: str) -> Any:
        return _op(a, b, options)
