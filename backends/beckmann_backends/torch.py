"""PyTorch tensors, on any of its devices. Its own settings choose the number of CPU threads."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import array_api_compat.torch
import numpy as np
import torch

from beckmann.backend import Array, Backend, Host, Stencil, Taps, poisson_inverse, takes_domains

DENSE = 256
"""Up to this length a matrix product beats torch's FFT on the CPU."""


@contextmanager
def _plain_arithmetic() -> Iterator[None]:
    with torch.no_grad(), torch.autocast("cpu", enabled=False):
        yield


def _full_precision_products() -> bool:
    try:
        return torch.get_float32_matmul_precision() == "highest"
    except RuntimeError:  # The precision was set for single backends.
        return False


class TorchBackend(Backend):
    """The portable primitives on torch."""

    chunk_cells = 2**18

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
        return _plain_arithmetic()

    def poisson(self, stencil: Stencil, like: Array) -> Callable[[Array], Array]:
        # Matrix products are only exact enough where they cannot fall back to TF32 or bfloat16.
        exact = like.dtype == torch.float64 or _full_precision_products()
        dense = DENSE if exact and self.on_host(like.device) else 0
        return poisson_inverse(self.xp, stencil, like, dense)

    @takes_domains
    def resample(self, x: Array, taps: Sequence[Taps | None]) -> Array:
        if len(taps) == 1 or taps[-1] is None:
            return super().resample(x, taps)
        # Torch picks whole rows far faster than single values, so the last axis is turned first.
        turned = super().resample(x.mT.contiguous(), (*[None] * (len(taps) - 2), taps[-1], None))
        return super().resample(turned.mT.contiguous(), (*taps[:-1], None))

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
