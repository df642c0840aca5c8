"""One face for every array library that the shared suite runs on."""

import importlib

import numpy as np

import beckmann
from beckmann.backend import _registry

LIBRARIES = {
    "numpy": "numpy",
    "numba": "numpy",
    "torch": "array_api_compat.torch",
    "torch-compile": "array_api_compat.torch",
    "jax": "jax.numpy",
    "cupy": "array_api_compat.cupy",
    "strict": "array_api_strict",
}
METRICS = ["cityblock", "euclidean", "chebyshev"]


class Library:
    def __init__(self, name, device=None):
        self.name = name
        self.xp = importlib.import_module(LIBRARIES[name])
        if name == "jax":
            config = importlib.import_module("jax").config
            config.update("jax_enable_x64", True)
            config.update("jax_disable_most_optimizations", True)  # Compiling is most of the time.
        if name == "strict":  # No backend at all, on a device that refuses conversion to NumPy.
            self.device, self.option = self.xp.Device(device or "device1"), "auto"
            self.backend = _registry.owner(self.xp.zeros(1))
        else:
            self.backend, self.option = _registry.load(name), name
            self.device = self.backend.device(device)

    def array(self, x, dtype="float64"):
        x = np.array(x, dtype=dtype)
        x.flags.writeable = self.name not in ("numpy", "numba")
        return self.xp.asarray(x, device=self.device)

    def numpy(self, x):
        if self.name == "strict":
            return np.from_dlpack(x.to_device(self.xp.Device("CPU_DEVICE")))
        return np.asarray(self.backend.to_numpy(x))

    def solve(self, a, b, dtype="float64", **options):
        a, b = self.array(a, dtype), self.array(b, dtype)
        return beckmann.solve(a, b, backend=self.option, **options)

    def distance(self, a, b, dtype="float64", **options):
        """`beckmann.distance`, which may end on a coarse level as `solve` never does."""
        a, b = self.array(a, dtype), self.array(b, dtype)
        found = beckmann.distance(a, b, backend=self.option, **options)
        assert (found.dtype, found.device) == (a.dtype, a.device)
        return self.numpy(found)

    def bounds(self, solution):
        return tuple(map(self.numpy, solution.bounds()))
