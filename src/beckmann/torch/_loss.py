"""The distance as a `torch.nn.Module`."""

from typing import Unpack

import numpy as np
import torch

from beckmann._base.checks import choice, count
from beckmann._base.public import public
from beckmann._engine.budget import UNBUDGETED
from beckmann._problem.keywords import LossKeywords
from beckmann._problem.options import Options, from_keywords
from beckmann.torch._distance import distance
from beckmann.torch._shapes import left_out, spread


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
        from_logits: Whether the prediction holds logits, which a softmax over the grid turns into
            mass. The target is mass either way.
        iterations: A fixed number of iterations on each level, in place of `tol`. Each step of
            training then costs the same. The gradient is good from about 8 on, while the value is
            an estimate with no promise of accuracy.
        **options: The keywords of `beckmann.solve`.
    """

    # These are also the values for a pickle that has none.
    strict: bool = True
    from_logits: bool = False
    iterations: int | None = None
    _warned: set[str] | None = None

    def __init__(
        self,
        ndim: int = 2,
        reduction: str = "mean",
        *,
        strict: bool = True,
        from_logits: bool = False,
        iterations: int | None = None,
        **options: Unpack[LossKeywords],
    ) -> None:
        super().__init__()
        choice("reduction", reduction, ("mean", "sum", "none"))
        for name, flag in ("strict", strict), ("from_logits", from_logits):
            if not isinstance(flag, bool | np.bool_):
                raise TypeError(f"{name} must be True or False, got {flag!r}")
        checked = from_keywords({"ndim": ndim, **options})
        self.ndim, self.reduction, self.strict = checked.ndim, reduction, bool(strict)
        self.options = {name: getattr(checked, name) for name in options}
        self.from_logits, self.iterations = bool(from_logits), count("iterations", iterations)
        self._warned = set()
        for name in UNBUDGETED if iterations else ():
            if getattr(checked, name) != getattr(Options, name):
                raise ValueError(
                    f"iterations= is a fixed budget, which {name}= contradicts; drop one"
                )

    def forward(
        self,
        input: torch.Tensor,
        target: torch.Tensor,
        *,
        mask: torch.Tensor | None = None,
        weight: torch.Tensor | None = None,
    ) -> torch.Tensor:
        """Compute the loss.

        Args:
            input: The prediction, with shape `(..., *grid)`. Messages call it `a`.
            target: The target, with a shape that broadcasts against it. Messages call it `b`.
            mask: True for the cells that count, in a shape that broadcasts to the inputs'. The
                others hold no mass, even if they hold NaN. Mass may still cross them.
            weight: A factor for each item, in a shape that broadcasts to the leading axes. A mean
                is then divided by the sum of the weights.

        Returns:
            The distances in the unit of `spacing`, reduced as `reduction` says.
        """
        if not (isinstance(input, torch.Tensor) and isinstance(target, torch.Tensor)):
            raise TypeError("input and target must be tensors; convert them with torch.as_tensor")
        rank = max(input.ndim, target.ndim)
        axes = self.ndim or rank
        is_out = None if mask is None else left_out(mask, input, target)
        if self.from_logits:
            logits = input.to(torch.promote_types(input.dtype, torch.float32))
            if is_out is not None:
                logits = torch.where(is_out, torch.finfo(logits.dtype).min, logits)
            input = logits.flatten(-axes).softmax(-1).reshape(logits.shape)
        if is_out is not None:
            input, target = (torch.where(is_out, 0, x) for x in (input, target))
        distances = distance(
            input,
            target,
            init=None,
            options={"ndim": self.ndim, **self.options},
            warned=self._warned,
            strict=self.strict,
            averaged=rank - axes if self.reduction == "mean" else 0,
            iterations=self.iterations,
            is_loss=True,
        )
        if weight is not None:
            weight = spread("weight", torch.as_tensor(weight).to(distances), distances.shape)
            if self.reduction == "mean":
                weight = weight / torch.where(weight.any(), weight.mean(), 1)
            distances = distances * weight
        if self.reduction == "none":
            return distances
        return distances.mean() if self.reduction == "mean" else distances.sum()

    def extra_repr(self) -> str:
        settings = {"ndim": self.ndim, "reduction": self.reduction, **self.options}
        for name in "strict", "from_logits", "iterations":
            if getattr(self, name) != getattr(WassersteinLoss, name):
                settings[name] = getattr(self, name)
        return ", ".join(f"{name}={value!r}" for name, value in settings.items())
