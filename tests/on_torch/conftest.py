"""`--device` says where the tensors of these tests are made."""

import pytest
import torch


@pytest.fixture(autouse=True)
def device(request):
    """That device, as PyTorch's default. A test of CPU tensors alone names the CPU itself."""
    wanted = torch.device(request.config.getoption("--device") or "cpu")
    if wanted.type == "cpu":  # A default device is a mode, which most users run without.
        yield wanted
    else:
        with wanted:
            yield wanted
