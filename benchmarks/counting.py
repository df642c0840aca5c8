"""What a solve would ask of a GPU, counted on CPU tensors that the backend takes for a device's."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest import mock

import torch
from torch.utils._python_dispatch import TorchDispatchMode

from beckmann_backends.torch import TorchBackend


class _Operations(TorchDispatchMode):
    def __init__(self, seen: Counter[str]) -> None:
        super().__init__()
        self.seen = seen

    def __torch_dispatch__(self, op: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = op.overloadpacket.__name__
        if name == "lift_fresh":  # How data from outside torch become a tensor.
            self.seen["uploads"] += 1
        elif name in {"_local_scalar_dense", "nonzero"}:
            self.seen["reads"] += 1
        elif not op.is_view and name != "_unsafe_view" and "empty" not in name:
            self.seen["launches"] += 1
        return op(*args, **(kwargs or {}))


@contextmanager
def as_if_on_a_device() -> Iterator[Counter[str]]:
    """Counts the launches, the uploads and the reads within."""
    seen: Counter[str] = Counter()

    def counted(read: Callable[..., Any]) -> Callable[..., Any]:
        def method(backend: TorchBackend, x: torch.Tensor) -> Any:
            seen["reads"] += 1
            return read(backend, x)

        return method

    with ExitStack() as stack:
        stack.enter_context(mock.patch.object(TorchBackend, "on_host", return_value=False))
        for name in ("fetch", "to_numpy"):
            read = counted(getattr(TorchBackend, name))
            stack.enter_context(mock.patch.object(TorchBackend, name, read))
        stack.enter_context(_Operations(seen))
        yield seen
