"""The backend for CuPy arrays on a CUDA device."""

from contextlib import AbstractContextManager
from typing import Any

import array_api_compat.cupy
import cupy
import numpy as np

from beckmann._base.messages import Message
from beckmann.backend import Array, Backend, BackendError, Host
from beckmann_backends import FILLING_CELLS


class CupyBackend(Backend):
    """The portable primitives on CuPy. Its own DCT is a complex FFT, so the portable one stays."""

    # CuPy keeps 16 FFT plans, and an axis takes two. So the FFT serves only the long ones.
    matrix_length = 256
    filling_cells = FILLING_CELLS

    def __init__(self) -> None:
        super().__init__(array_api_compat.cupy)
        self.device(None)  # CuPy imports without a driver, and fails at first use.

    def device(self, requested: Any) -> Any:
        """Find a GPU from a `cupy.cuda.Device`, its number, or a name like "cuda" or "cuda:1"."""
        try:
            count = cupy.cuda.runtime.getDeviceCount()
            current = cupy.cuda.runtime.getDevice()
        except RuntimeError as error:
            raise BackendError(
                Message(
                    "CuPy finds no usable GPU ({error}); check the driver, or use `backend='auto'`",
                    error=error,
                )
            ) from error
        name = "cuda" if requested is None else str(getattr(requested, "id", requested))
        number = str(current) if name == "cuda" else name.removeprefix("cuda:")
        if not number.isdecimal() or int(number) >= count:
            raise BackendError(
                Message(
                    "`device={requested!r}` is not one of CuPy's {count} GPUs; use a name like "
                    "'cuda:0'",
                    requested=requested,
                    count=count,
                )
            )
        return cupy.cuda.Device(int(number))

    def memory(self, device: Any) -> int | None:
        with self.scope(device):
            return cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()

    def scope(self, device: Any) -> AbstractContextManager[Any]:
        # CuPy creates arrays on the current device, whatever `device=` says.
        return cupy.cuda.Device(device.id)

    def widest_float(self, device: Any) -> Any:
        return self.xp.float64

    def product_float(self, like: Array) -> Any:
        return self.xp.float64  # Whether float32 products use TF32 is a hidden setting.

    def to_numpy(self, x: Array) -> Host:
        return cupy.asnumpy(x)

    def from_numpy(self, x: Host, device: Any) -> Array:
        return self.to_device(x, device)

    def to_device(self, x: Array, device: Any) -> Array:
        with self.scope(device):
            return cupy.asarray(x)

    def fetch(self, x: Array) -> Host:
        return cupy.asnumpy(x).astype(np.float64)
