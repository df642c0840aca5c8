"""The `nn.Module`."""

from typing import Any

import torch

from beckmann._base.checks import choice
from beckmann._base.public import public
from beckmann._problem.options import from_keywords
from beckmann.torch._distance import distance


@public("beckmann.torch")
class WassersteinLoss(torch.nn.Module):  # type: ignore[misc]
    """The Wasserstein-1 distance between a prediction and a target.

    Both have shape (B, C, H, W), or (B, C, D, H, W) with `ndim=3`; any leading axes will do. Each
    channel is a density of its own: non-negative, and by default scaled to unit mass. With
    `unbalanced=price` it keeps its mass, and may be signed or all zero.

    Args:
        ndim: How many trailing axes form the grid.
        reduction: "mean" or "sum" over all leading axes, or "none" to keep them.
        **options: The keywords of `beckmann.solve`, such as `metric`, `spacing` and `tol`.
    """

    def __init__(self, ndim: int = 2, reduction: str = "mean", **options: Any) -> None:
        super().__init__()
        choice("reduction", reduction, ("mean", "sum", "none"))
        checked = from_keywords({"ndim": ndim, **options})
        self.ndim, self.reduction = checked.ndim, reduction
        self.options = {name: getattr(checked, name) for name in options}

    def forward(self, input: torch.Tensor, target: torch.Tensor) -> torch.Tensor:
        """The loss. In messages, `a` is `input` and `b` is `target`."""
        if not (isinstance(input, torch.Tensor) and isinstance(target, torch.Tensor)):
            raise TypeError("input and target must be tensors; convert them with torch.as_tensor")
        found = distance(input, target, init=None, options={"ndim": self.ndim, **self.options})
        if self.reduction == "none":
            return found
        return found.mean() if self.reduction == "mean" else found.sum()

    def extra_repr(self) -> str:
        settings = {"ndim": self.ndim, "reduction": self.reduction, **self.options}
        return ", ".join(f"{name}={value!r}" for name, value in settings.items())
