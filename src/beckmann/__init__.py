"""The Wasserstein-1 (earth mover's) distance between images, rasters and volumes."""

import importlib
from types import ModuleType

from beckmann._api import distance, solve
from beckmann._errors import ConvergenceWarning
from beckmann._paper_rule import PaperRule
from beckmann._progress import Level, Progress
from beckmann._registry import available_backends
from beckmann._solution import Solution
from beckmann._version import __version__

__all__ = [
    "ConvergenceWarning",
    "Level",
    "PaperRule",
    "Progress",
    "Solution",
    "__version__",
    "available_backends",
    "distance",
    "solve",
]


def __getattr__(name: str) -> ModuleType:
    """`beckmann.torch` is imported at first use, since it needs PyTorch."""
    if name == "torch":
        return importlib.import_module("beckmann.torch")
    raise AttributeError(f"module 'beckmann' has no attribute {name!r}")
