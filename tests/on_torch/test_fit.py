"""The loss between two sizes."""

import pytest
import torch

from beckmann.torch import WassersteinLoss


@pytest.mark.parametrize("fit", ["pad", "resize"])
def test_gradients_pass_through_a_fit(fit):
    random = torch.Generator().manual_seed(0)
    a, b = (torch.rand(2, n, generator=random).double().requires_grad_() for n in (7, 3))
    assert torch.autograd.gradcheck(WassersteinLoss(ndim=1, fit=fit, backend="numpy"), (a, b))
