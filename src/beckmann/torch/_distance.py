"""`beckmann.distance` for two tensors, eager or compiled."""

from functools import partial

import torch
from torch import Tensor

from beckmann._problem.lookalikes import warn_of_lookalike
from beckmann._solve.solution import Solution
from beckmann.torch._autograd import Eager, Keywords, evaluate


def distance(a: Tensor, b: Tensor, init: Solution | None, options: Keywords) -> Tensor:
    """The distance, tied into autograd."""
    if not torch.compiler.is_compiling():
        if options.get("ndim") is None and options.get("domain") is None:
            warn_of_lookalike(a.shape)
        wanted = _wants_gradient(a), _wants_gradient(b)
        return Eager.apply(a, b, partial(evaluate, wanted=wanted, init=init), options)[0]
    if init is not None or options.get("callback") or options.get("rule"):
        raise TypeError("init, callback and rule cannot be compiled; leave them out")
    from beckmann.torch._compiled import compiled_distance

    if (domain := options.get("domain")) is not None:
        options = {**options, "domain": domain.token}
    return compiled_distance(a, b, repr(options))


def _wants_gradient(x: Tensor) -> bool:
    """Within `torch.func`, a tensor does not tell whether an outer transform differentiates it."""
    transformed = torch._C._are_functorch_transforms_active()  # noqa: SLF001 - It has no public name.
    return transformed or (x.requires_grad and torch.is_grad_enabled())
