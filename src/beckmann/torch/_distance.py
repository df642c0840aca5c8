"""`beckmann.distance` for two tensors, eager or compiled."""

from functools import partial

import torch
from torch import Tensor

from beckmann._problem.lookalikes import warn_of_lookalike
from beckmann._problem.options import normalizes
from beckmann._solve.solution import Solution
from beckmann.torch._autograd import Eager, Keywords, evaluate


def distance(a: Tensor, b: Tensor, init: Solution | None, options: Keywords) -> Tensor:
    """The distance, tied into autograd."""
    normalized = normalizes(options.get("normalize"), options.get("unbalanced"))
    if not torch.compiler.is_compiling():
        if options.get("ndim") is None:
            warn_of_lookalike(a.shape)
        return Eager.apply(a, b, normalized, partial(evaluate, init=init), options)[0]
    if init is not None or options.get("callback") or options.get("rule"):
        raise TypeError("init, callback and rule cannot be compiled; leave them out")
    from beckmann.torch._compiled import compiled_distance

    return compiled_distance(a, b, normalized, repr(options))
