"""PyTorch tensors, on any of its devices. Its own settings choose the number of CPU threads."""

from contextlib import AbstractContextManager
from typing import Any

import array_api_compat.torch
import numpy as np

import torch
from beckmann._arrays import Array, Host
from beckmann.backend import Backend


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
        return torch.no_grad()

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
