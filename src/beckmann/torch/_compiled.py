"""The distance under `torch.compile`.

The compiler must not trace a loop whose length depends on the data, so the solver is an opaque
custom op. Importing this module loads the compiler.
"""

import ast
from typing import Any

import torch
from torch import Tensor

from beckmann.torch._autograd import DistanceFunction, vmap_rule, wants_gradient
from beckmann.torch._forward import Needs, evaluate
from beckmann.torch._packing import unpack


@torch.library.custom_op("beckmann::distance", mutates_args=())  # type: ignore[untyped-decorator]
def _op(
    a: Tensor, b: Tensor, options: str, needs: str, numbers: list[Tensor]
) -> tuple[Tensor, Tensor, Tensor]:
    distance, in_a, in_b = evaluate(a, b, unpack(options, numbers), needs=_needs(needs))
    return distance, in_a, in_b


def _needs(text: str) -> Needs:
    return Needs(**ast.literal_eval(text))


def _op_shapes(
    a: Tensor, b: Tensor, options: str, needs: str, numbers: list[Tensor]
) -> tuple[Tensor, Tensor, Tensor]:
    ndim = ast.literal_eval(options).get("ndim") or a.ndim
    single = all(x.is_floating_point() and x.dtype != torch.float64 for x in (a, b))
    dtype = torch.float32 if single or a.device.type == "mps" else torch.float64
    batch = torch.broadcast_shapes(a.shape[:-ndim], b.shape[:-ndim])
    in_a, in_b = (
        a.new_empty((*batch, *(a.shape[-ndim:] if wanted else (0,))), dtype=dtype)
        for wanted in _needs(needs).wanted
    )
    return a.new_empty(batch, dtype=dtype), in_a, in_b


def _op_vmap(
    info: Any, dims: Any, a: Tensor, b: Tensor, options: str, needs: str, numbers: list[Tensor]
) -> Any:
    if any(dim is not None for dim in dims[-1] or ()):
        raise ValueError("vmap cannot map over an option; give all items the same, or use a loop")
    return vmap_rule(
        lambda x, y, keywords: _op(x, y, repr(keywords), needs, numbers),
        dims,
        a,
        b,
        ast.literal_eval(options),
    )


_op.register_fake(_op_shapes)
_op.register_vmap(_op_vmap)


class _Compiled(DistanceFunction):
    generate_vmap_rule = True

    @staticmethod
    def forward(a: Tensor, b: Tensor, options: str, needs: str, *numbers: Tensor) -> Any:
        return _op(a, b, options, needs, list(numbers))


@torch.compiler.allow_in_graph  # type: ignore[untyped-decorator]
def compiled_distance(
    a: Tensor, b: Tensor, options: str, numbers: list[Tensor], **needs: Any
) -> Tensor:
    """The distance as one node of the graph. Tracing would lose its `torch.func` rules."""
    needs["wanted"] = wants_gradient(a), wants_gradient(b)
    return _Compiled.apply(a, b, options, repr(needs), *numbers)[0]
