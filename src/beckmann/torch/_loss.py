"""The distance as a `torch.nn.Module`."""

from typing import Unpack

import numpy as np
import torch

from beckmann._base.checks import choice
from beckmann._base.public import public
from beckmann._problem.keywords import LossKeywords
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
        strict: True raises for an item that is empty, not finite, or so nearly empty that its
            gradient overflows the input's dtype. With False, empty and nearly empty items count
            zero and have a zero gradient, and a non-finite one has NaN for both. Only an
            input that needs a gradient can be nearly empty.
        **options: The keywords of `beckmann.solve`.
    """

    strict: bool = True  # Also the value for a pickle that has none.

    def __init__(
        self,
        ndim: int = 2,
        reduction: str = "mean",
        *,
        strict: bool = True,
        **options: Unpack[LossKeywords],
    ) -> None:
        super().__init__()
        choice("reduction", reduction, ("mean", "sum", "none"))
        if not isinstance(strict, bool | np.bool_):
            raise TypeError(f"strict must be True or False, got {strict!r}")
        checked = from_keywords({"ndim": ndim, **options})
        self.ndim, self.reduction, self.strict = checked.ndim, reduction, bool(strict)
        self.options = {name: getattr(checked, name) for name in options}

    def forward(self, input: torch.Tensor, target: torch.Tensor) -> torch.Tensor:
        """Compute the loss.

        Args:
            input: The prediction, with shape `(..., *grid)`. Messages call it `a`.
            target: The target, with a shape that broadcasts against it. Messages call it `b`.

        Returns:
            The distances in the unit of `spacing`, reduced as `reduction` says.
        """
        if not (isinstance(input, torch.Tensor) and isinstance(target, torch.Tensor)):
            raise TypeError("input and target must be tensors; convert them with torch.as_tensor")
        rank = max(input.ndim, target.ndim)
        distances = distance(
            input,
            target,
            init=None,
            options={"ndim": self.ndim, **self.options},
            strict=self.strict,
            averaged=rank - (self.ndim or rank) if self.reduction == "mean" else 0,
        )
        if self.reduction == "none":
            return distances
        return distances.mean() if self.reduction == "mean" else distances.sum()

    def extra_repr(self) -> str:
        settings = {"ndim": self.ndim, "reduction": self.reduction, **self.options}
        if not self.strict:
            settings["strict"] = False
        return ", ".join(f"{name}={value!r}" for name, value in settings.items())
