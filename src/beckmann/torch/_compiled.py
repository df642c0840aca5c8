"""The distance under `torch.compile`.

The compiler must not trace a loop whose length depends on the data, so the solver is an opaque
custom op, with its options as text. Importing this module loads the compiler.
"""

import ast
from typing import Any

import torch
from torch import Tensor

from beckmann._problem.domains import LIVE
from beckmann.torch._autograd import DistanceFunction, evaluate, vmap_rule


@torch.library.custom_op("beckmann::distance", mutates_args=())  # type: ignore[untyped-decorator]
def _op(a: Tensor, b: Tensor, options: str) -> tuple[Tensor, Tensor, Tensor]:
    keywords = ast.literal_eval(options)
    if keywords.get("domain") is not None:
        keywords["domain"] = LIVE[keywords["domain"]]
    return evaluate(a, b, keywords, wanted=(True, True))


def _op_shapes(a: Tensor, b: Tensor, options: str) -> tuple[Tensor, Tensor, Tensor]:
    ndim = ast.literal_eval(options).get("ndim") or a.ndim
    single = all(x.is_floating_point() and x.dtype != torch.float64 for x in (a, b))
    dtype = torch.float32 if single or a.device.type == "mps" else torch.float64
    batch = torch.broadcast_shapes(a.shape[:-ndim], b.shape[:-ndim])
    in_a, in_b = (a.new_empty(batch + a.shape[-ndim:], dtype=dtype) for _ in range(2))
    return a.new_empty(batch, dtype=dtype), in_a, in_b


def _op_vmap(info: Any, dims: Any, a: Tensor, b: Tensor, options: str) -> Any:
    return vmap_rule(lambda a, b, own: _op(a, b, repr(own)), dims, a, b, ast.literal_eval(options))


_op.register_fake(_op_shapes)
_op.register_vmap(_op_vmap)


class _Compiled(DistanceFunction):
    generate_vmap_rule = True

    @staticmethod
    def forward(a: Tensor, b: Tensor, options: str) -> Any:
        return _op(a, b, options)


@torch.compiler.allow_in_graph  # type: ignore[untyped-decorator]
def compiled_distance(a: Tensor, b: Tensor, options: str) -> Tensor:
    """Kept whole in the graph: traced into, the Function would lose its rules for `torch.func`."""
    return _Compiled.apply(a, b, options)[0]
