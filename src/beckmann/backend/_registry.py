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
from beckmann._base.messages import Message
from beckmann.backend._interface import Backend

GROUP = "beckmann.backends"
HOST_ACCELERATOR = "numba"
"""The backend that "auto" prefers for arrays in the host's memory."""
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
    """Whether a backend works on this machine. The status itself is true if it does."""

    available: bool
    reason: str
    """Why the backend does not work, with a remedy. It is empty if the backend works."""

    def __bool__(self) -> bool:
        return self.available


@cache
def _entry_points() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=GROUP)}


@cache
def _attempt(name: str) -> Backend | str:
    """Load a backend once. If that fails, return the reason instead."""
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
    """List the installed backends, and whether each works on this machine.

    Returns:
        For each backend's name, a status that is true if it works. If not, its `reason` says why.

    Examples:
        >>> available_backends()["numpy"].available
        True
    """
    attempts = {name: _attempt(name) for name in sorted(_entry_points())}
    return {
        name: BackendStatus(False, outcome) if isinstance(outcome, str) else BackendStatus(True, "")
        for name, outcome in attempts.items()
    }


def load(name: str) -> Backend:
    """Return the installed backend of that name, or raise `BackendError`."""
    if name not in _entry_points():
        names = ", ".join(map(repr, ["auto", *sorted(_entry_points())]))
        raise BackendError(
            Message(
                "`backend={name!r}` is not known; choose one of {names}", name=name, names=names
            )
        )
    backend = _attempt(name)
    if isinstance(backend, str):
        raise BackendError(
            Message("`backend={name!r}` is not available: {backend}", name=name, backend=backend)
        )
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
    """The backend named after the library of `x`, or else the portable one on its namespace."""
    library = library_of(x)
    if library in _entry_points():
        return load(library)
    backend = Backend(array_api_compat.array_namespace(x))
    backend.name = library
    return backend


def from_device(x: Any) -> Any:
    """Bring an array of another library from its device to NumPy. Anything else stays as it is."""
    return x if library_of(x) == "numpy" else owner(x).to_numpy(x)


@dataclass(frozen=True)
class Place:
    """A backend and one of its devices."""

    backend: Backend
    device: Any

    @property
    def key(self) -> tuple[str, str]:
        """A value that is equal for two places if they can share an array."""
        return self.backend.xp.__name__, str(self.device)

    def scope(self) -> AbstractContextManager[Any]:
        """The context that all work at this place runs in."""
        return self.backend.scope(self.device)

    def receive(self, x: Array, source: "Place") -> Array:
        """Bring an array from `source` to this place, sharing its memory where that is possible."""
        if source.backend.xp is not self.backend.xp:
            return self.backend.from_numpy(source.backend.to_numpy(x), self.device)
        return x if source.device == self.device else self.backend.to_device(x, self.device)

    def download(self, x: Array) -> Host:
        """Read an array of any size into float64 on the host. It may share the array's memory."""
        if math.prod(x.shape) > SMALL_READ:
            # Not every device can hand its arrays to NumPy.
            with suppress(BufferError, RuntimeError, TypeError, ValueError):
                return np.asarray(self.backend.to_numpy(x), dtype=np.float64)
        return self.backend.fetch(x)

    def send(self, values: Host, dtype: Any) -> Array:
        """Put numbers from the host on this device, in the given dtype."""
        return send(self.backend.xp, np.asarray(values), dtype=dtype, device=self.device)


def workplace(home: Place, name: str, device: Any) -> Place:
    """Choose where to solve inputs that lie at `home`, from the options `backend` and `device`."""
    backend = home.backend if name in ("auto", home.backend.name) else load(name)
    same = backend.xp is home.backend.xp
    place = Place(backend, home.device if same and device is None else backend.device(device))
    if name == "auto" and backend.on_host(place.device):
        return _accelerated() or place
    return place


def _accelerated() -> Place | None:
    """The place of the compiled backend, or None if that does not work on this machine."""
    backend = _attempt(HOST_ACCELERATOR) if HOST_ACCELERATOR in _entry_points() else None
    return Place(backend, backend.device(None)) if isinstance(backend, Backend) else None


def place_of_level(place: Place, name: str, *, cells: int) -> Place:
    """Choose where a level runs: at `place`, or under "auto" on the host if it is too small."""
    backend = place.backend
    if name != "auto" or cells >= backend.filling_cells or backend.on_host(place.device):
        return place
    host = _accelerated() or Place(load("numpy"), "cpu")
    return Place(host.backend.with_threads(backend.threads), host.device)
