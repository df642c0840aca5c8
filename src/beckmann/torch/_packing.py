"""Options as arguments of a custom op, which takes tensors and text but no objects.

Text is a constant of the compiled graph. So numbers travel as tensors, whose values may change
between calls, or follow a dynamic shape, without another compilation.
"""

import ast
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from beckmann._problem.domain_checks import NO_GRADIENT
from beckmann._problem.domains import LIVE, Domain
from beckmann.torch._forward import Keywords

NUMBER = "<number>"
"""What stands in the text for the next of the tensors."""
TRACKED = "<tracked>"
"""This key says that the cost wants a gradient. The op refuses it, as tracing hides errors."""


def pack(options: Keywords) -> tuple[str, list[Tensor]]:
    """Split options into a text and a list of tensors. The compiler traces this function."""
    numbers: list[Tensor] = []
    plain = {}
    for name, value in options.items():
        if name == "ndim":
            plain[name] = _constant_ndim(value)
        elif name == "domain" and value is not None:
            if not isinstance(value, Domain):
                raise TypeError("domain must be a beckmann.Grid, a beckmann.Sphere or None")
            if value.wants_gradient:
                plain[TRACKED] = True
            plain[name] = _packed(name, value.token, numbers)
        else:
            plain[name] = _packed(name, value, numbers)
    return repr(plain), numbers


def _constant_ndim(ndim: Any) -> int | None:
    """Make the compiler fix the value of `ndim`, by comparisons. The results' shapes need it."""
    if ndim is None:
        return None
    if isinstance(ndim, (np.ndarray, np.generic, Tensor)):
        ndim = ndim.item()
    for known in (1, 2, 3):
        if ndim == known and not isinstance(ndim, (bool, float)):
            return known
    raise ValueError("ndim must be 1, 2 or 3; other axes are the batch")


def _packed(name: str, value: Any, numbers: list[Tensor]) -> Any:
    if value is None or isinstance(value, (str, bool)):
        return value
    if isinstance(value, torch.device):
        return str(value)
    if isinstance(value, (list, tuple)):
        return [_packed(name, each, numbers) for each in value]
    if isinstance(value, Tensor):
        numbers.append(value.detach())
    elif isinstance(value, (np.ndarray, np.generic)):
        numbers.append(torch.as_tensor(value, device="cpu"))
    elif isinstance(value, (int, float)):
        # A product stays symbolic, where `torch.tensor(value)` compiles anew for each float.
        dtype = torch.int64 if isinstance(value, int) else torch.float64
        numbers.append(torch.ones((), dtype=dtype, device="cpu") * value)
    else:
        raise TypeError(f"{name} cannot be compiled; give it as a number, a tensor or a string")
    return NUMBER


def unpack(text: str, numbers: Sequence[Tensor]) -> Keywords:
    """Rebuild the options from what `pack` gave, with Python's numbers."""
    values = (x.tolist() for x in numbers)

    def unpacked(value: Any) -> Any:
        if isinstance(value, list):
            return [unpacked(each) for each in value]
        return next(values) if value == NUMBER else value

    options = {name: unpacked(value) for name, value in ast.literal_eval(text).items()}
    if TRACKED in options:
        raise TypeError(NO_GRADIENT)
    if options.get("domain") is not None:
        options["domain"] = LIVE[options["domain"]]
    return options
