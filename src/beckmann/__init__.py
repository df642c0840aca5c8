"""The Wasserstein-1 (earth mover's) distance between images, rasters and volumes."""

import importlib
from types import ModuleType

from beckmann._api import distance, solve
from beckmann._base.errors import ConvergenceWarning
from beckmann._pairwise import pairwise
from beckmann._plot import plot
from beckmann._problem.paper_rule import PaperRule
from beckmann._problem.progress import Level, Progress
from beckmann._read import Raster, read
from beckmann._solve.solution import Solution
from beckmann._version import __version__
from beckmann.backend._registry import available_backends

__all__ = [
    "ConvergenceWarning",
    "Level",
    "PaperRule",
    "Progress",
    "Raster",
    "Solution",
    "__version__",
    "available_backends",
    "distance",
    "pairwise",
    "plot",
    "read",
    "solve",
]


def __getattr__(name: str) -> ModuleType:
    """`beckmann.torch` is imported at first use, since it needs PyTorch."""
    if name == "torch":
        return importlib.import_module("beckmann.torch")
    raise AttributeError(f"module 'beckmann' has no attribute {name!r}")
