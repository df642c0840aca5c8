"""The Wasserstein-1 distance as a PyTorch loss."""

from beckmann._base.errors import require

require("torch", "torch", "beckmann.torch")

from beckmann.torch._loss import WassersteinLoss  # noqa: E402
from beckmann.torch._splat import splat  # noqa: E402

__all__ = ["WassersteinLoss", "splat"]
