"""`beckmann.distance` for two tensors, eager or compiled."""

from functools import partial
from typing import Any

import torch
from torch import Tensor

from beckmann._align import align
from beckmann._engine.result import Result
from beckmann.torch._autograd import Eager, wants_gradient
from beckmann.torch._forward import Keywords, Needs, evaluate
from beckmann.torch._packing import pack


def distance(
    a: Tensor,
    b: Tensor,
    init: Result | None,
    options: Keywords,
    *,
    warned: set[str] | None = None,
    **needs: Any,
) -> Tensor:
    """The distance, tied into autograd. `needs` are the fields of `Needs`, but for `wanted`."""
    if not torch.compiler.is_compiling():
        a, b = align([("a", a), ("b", b)], options).arrays()
        wishes = Needs(wanted=(wants_gradient(a), wants_gradient(b)), **needs)
        call = partial(evaluate, needs=wishes, init=init, warned=warned)
        tracked = getattr(options.get("domain"), "tracked", None)
        cost = [tracked.to(a.device)] if tracked is not None and wants_gradient(tracked) else []
        return Eager.apply(a, b, call, options, *cost)[0]
    if init is not None or options.get("callback") or options.get("rule") or options.get("fit"):
        raise TypeError("fit, init, callback and rule cannot be compiled; leave them out")
    from beckmann.torch._compiled import compiled_distance

    return compiled_distance(a, b, *pack(options), **needs)
