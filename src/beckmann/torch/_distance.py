"""`beckmann.distance` for two tensors, eager or compiled."""

from functools import partial

import torch
from torch import Tensor

from beckmann._problem.inputs import as_array, fit_arrays
from beckmann._problem.lookalikes import warn_of_lookalike
from beckmann._problem.options import from_keywords
from beckmann._solve.solution import Solution
from beckmann.torch._autograd import Eager, wants_gradient
from beckmann.torch._forward import Keywords, Needs, evaluate
from beckmann.torch._packing import pack


def distance(
    a: Tensor,
    b: Tensor,
    init: Solution | None,
    options: Keywords,
    *,
    strict: bool = True,
    averaged: int = 0,
) -> Tensor:
    """The distance, tied into autograd. `Needs` describes the last two arguments."""
    if not torch.compiler.is_compiling():
        if options.get("fit"):
            checked = from_keywords(options)
            a, b = fit_arrays([as_array("a", a), as_array("b", b)], checked.fit, checked.ndim)
        if options.get("ndim") is None and options.get("domain") is None:
            warn_of_lookalike(a.shape)
        wanted = wants_gradient(a), wants_gradient(b)
        needs = Needs(wanted=wanted, strict=strict, averaged=averaged)
        tracked = getattr(options.get("domain"), "tracked", None)
        cost = [tracked.to(a.device)] if tracked is not None and wants_gradient(tracked) else []
        return Eager.apply(a, b, partial(evaluate, needs=needs, init=init), options, *cost)[0]
    if init is not None or options.get("callback") or options.get("rule") or options.get("fit"):
        raise TypeError("fit, init, callback and rule cannot be compiled; leave them out")
    from beckmann.torch._compiled import compiled_distance

    return compiled_distance(a, b, *pack(options), strict=strict, averaged=averaged)
