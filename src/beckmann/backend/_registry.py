"""Finding backends through the `beckmann.backends` entry points, and choosing among them."""

import math
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

import array_api_compat
import numpy as np

from beckmann._base.arrays import Array, Host, send
from beckmann._base.errors import BackendError, install_hint
from beckmann.backend._interface import Backend

GROUP = "beckmann.backends"
HOST_ACCELERATOR = "numba"
"""What "auto" prefers for arrays in the host's memory."""
SMALL_READ = 2**10
"""Up to this many values, `Backend.fetch` is quick however it reads them."""

_EXTRAS = {
    "numba": "fast",
    "torch": "torch",
    "torch-compile": "torch",
    "jax": "jax",
    "cupy": "cupy",
}


@dataclass(frozen=True)
class BackendStatus:
    """Whether a backend works here. It is true if it does."""

    available: bool
    reason: str
    """Why it does not, with a remedy; empty if it does."""

    def __bool__(self) -> bool:
        return self.available


@cache
def _entry_points() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=GROUP)}


@cache
def _attempt(name: str) -> Backend | str:
    """The backend, or why there is none."""
    try:
        backend = _entry_points()[name].load()()
    except ImportError as error:
        remedy = install_hint(_EXTRAS[name]) if name in _EXTRAS else "install what it needs"
        return f"{error}; {remedy}"
    except Exception as error:  # A broken plug-in must not take the others with it.
        return str(error) if isinstance(error, BackendError) else f"it failed to load: {error!r}"
    if not isinstance(backend, Backend):
        return "its entry point does not make a beckmann.backend.Backend"
    backend.name = name
    return backend


def available_backends() -> dict[str, BackendStatus]:
    """Every installed backend by name, with whether it works here and, if not, why.

    Examples:
        >>> available_backends()["numpy"].available
        True
    """
    attempts = {name: _attempt(name) for name in sorted(_entry_points())}
    return {
        name: BackendStatus(False, found) if isinstance(found, str) else BackendStatus(True, "")
        for name, found in attempts.items()
    }


def load(name: str) -> Backend:
    """The backend of that name."""
    if name not in _entry_points():
        names = ", ".join(map(repr, ["auto", *sorted(_entry_points())]))
        raise BackendError(f"backend={name!r} is not known; choose one of {names}")
    backend = _attempt(name)
    if isinstance(backend, str):
        raise BackendError(f"backend={name!r} is not available: {backend}")
    return backend


def library_of(x: object) -> str:
    """The name of the array library that `x` belongs to. Whatever has none counts as NumPy."""
    if isinstance(x, np.ndarray | np.generic):
        return "numpy"
    if array_api_compat.is_torch_array(x):
        return "torch"
    if array_api_compat.is_cupy_array(x):
        return "cupy"
    if hasattr(x, "__array_namespace__"):
        return x.__array_namespace__().__name__.partition(".")[0]
    return "numpy"


def owner(x: Any) -> Backend:
    """The backend named after the library of `x`, or else plain `xp`."""
    library = library_of(x)
    if library in _entry_points():
        return load(library)
    backend = Backend(array_api_compat.array_namespace(x))
    backend.name = library
    return backend


@dataclass(frozen=True)
class Place:
    """A backend and one of its devices."""

    backend: Backend
    device: Any

    @property
    def key(self) -> tuple[str, str]:
        """Equal for two places that can share an array."""
        return self.backend.xp.__name__, str(self.device)

    def scope(self) -> AbstractContextManager[Any]:
        """The context that work here runs in."""
        return self.backend.scope(self.device)

    def receive(self, x: Array, source: "Place") -> Array:
        """Bring an array here, sharing its memory where that is possible."""
        if source.backend.xp is not self.backend.xp:
            return self.backend.from_numpy(source.backend.to_numpy(x), self.device)
        return x if source.device == self.device else self.backend.to_device(x, self.device)

    def download(self, x: Array) -> Host:
        """Read an array of any size into float64 on the host. It may share the array's memory."""
        if math.prod(x.shape) > SMALL_READ:
            with suppress(
                BufferError, RuntimeError, TypeError, ValueError
            ):  # Not every device can.
                return np.asarray(self.backend.to_numpy(x), dtype=np.float64)
        return self.backend.fetch(x)

    def send(self, values: Host, dtype: Any) -> Array:
        """Put host numbers here."""
        return send(self.backend.xp, np.asarray(values), dtype=dtype, device=self.device)


def workplace(home: Place, name: str, device: Any) -> Place:
    """Where to solve a problem whose inputs are at `home`."""
    backend = home.backend if name in ("auto", home.backend.name) else load(name)
    same = backend.xp is home.backend.xp
    place = Place(backend, home.device if same and device is None else backend.device(device))
    if name == "auto" and backend.on_host(place.device):
        return _accelerated() or place
    return place


def _accelerated() -> Place | None:
    found = _attempt(HOST_ACCELERATOR) if HOST_ACCELERATOR in _entry_points() else None
    return Place(found, found.device(None)) if isinstance(found, Backend) else None


def place_of_level(place: Place, name: str, *, cells: int) -> Place:
    """`place`, or under "auto" the host's fastest, for so few cells that a device would idle."""
    backend = place.backend
    if name != "auto" or cells >= backend.filling_cells or backend.on_host(place.device):
        return place
    host = _accelerated() or Place(load("numpy"), "cpu")
    return Place(host.backend.with_threads(backend.threads), host.device)
