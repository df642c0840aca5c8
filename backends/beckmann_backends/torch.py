"""The backend for PyTorch tensors on any device. PyTorch's settings choose the CPU threads."""

import os
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import Any

import array_api_compat.torch
import numpy as np
import torch

from beckmann.backend import Array, Backend, Host, Taps, takes_domains
from beckmann_backends import FILLING_CELLS

TF32_OVERRIDES = "TORCH_ALLOW_TF32_CUBLAS_OVERRIDE", "NVIDIA_TF32_OVERRIDE"
"""These environment variables allow TF32 whatever the program has set."""


@contextmanager
def _plain_arithmetic(kind: str) -> Iterator[None]:
    """A context without gradients, and without autocast on this kind of device."""
    with torch.no_grad(), ExitStack() as stack:
        with suppress(RuntimeError):  # This kind of device has no autocast.
            stack.enter_context(torch.autocast(kind, enabled=False))
        yield


def _full_precision_products() -> bool:
    """Whether matrix products in float32 keep their precision, which TF32 would not."""
    if any(os.environ.get(name) == "1" for name in TF32_OVERRIDES):
        return False
    try:
        return torch.get_float32_matmul_precision() == "highest"
    except RuntimeError:  # The precision was set for single backends.
        return False


class TorchBackend(Backend):
    """The portable primitives on torch."""

    chunk_cells = 2**18
    matrix_length = 256  # Up to here a product beats torch's FFT even on the CPU.
    filling_cells = FILLING_CELLS

    def __init__(self) -> None:
        super().__init__(array_api_compat.torch)

    def on_host(self, device: Any) -> bool:
        return device.type == "cpu"

    def memory(self, device: Any) -> int | None:
        if device.type != "cuda":
            return super().memory(device)
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + cached

    def scope(self, device: Any) -> AbstractContextManager[Any]:
        return _plain_arithmetic(device.type)

    def product_float(self, like: Array) -> Any:
        return like.dtype if _full_precision_products() else self.widest_float(like.device)

    @takes_domains
    def resample(self, x: Array, taps: Sequence[Taps | None]) -> Array:
        if len(taps) == 1 or taps[-1] is None or not self.on_host(x.device):
            return super().resample(x, taps)
        # The CPU picks whole rows far faster than single values, so the last two axes are swapped.
        transposed = super().resample(
            x.mT.contiguous(), (*[None] * (len(taps) - 2), taps[-1], None)
        )
        return super().resample(transposed.mT.contiguous(), (*taps[:-1], None))

    def detach(self, x: Array) -> Array:
        return x.detach()

    def to_numpy(self, x: Array) -> Host:
        return x.numpy(force=True)

    def from_numpy(self, x: Host, device: Any) -> Array:
        # Tensors are writeable and have no negative strides.
        return torch.from_numpy(np.require(x, requirements=["C", "W"])).to(device)

    def to_device(self, x: Array, device: Any) -> Array:
        return x.to(device)

    def fetch(self, x: Array) -> Host:
        return np.array(x.tolist(), dtype=np.float64)
