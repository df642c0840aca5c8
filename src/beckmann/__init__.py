"""The Wasserstein-1 (earth mover's) distance between images, rasters and volumes."""

# Names load at first use, so that the command can catch Ctrl-C before anything slow is imported.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import ModuleType

    from beckmann._api import distance, solve
    from beckmann._base.errors import ConvergenceWarning, ResolutionWarning
    from beckmann._collections import nearest, pairwise
    from beckmann._collections.barycenters import barycenter
    from beckmann._engine.solution import Solution
    from beckmann._plot import plot
    from beckmann._problem.domains import Grid, Sphere
    from beckmann._problem.paper_rule import PaperRule
    from beckmann._problem.progress import Level, Progress
    from beckmann._raster.points import Points
    from beckmann._raster.raster import Raster
    from beckmann._read import read
    from beckmann._version import __version__
    from beckmann.backend._registry import available_backends

__all__ = [
    "ConvergenceWarning",
    "Grid",
    "Level",
    "PaperRule",
    "Points",
    "Progress",
    "Raster",
    "ResolutionWarning",
    "Solution",
    "Sphere",
    "__version__",
    "available_backends",
    "barycenter",
    "distance",
    "nearest",
    "pairwise",
    "plot",
    "read",
    "solve",
]

_HOMES = {
    "distance": "beckmann._api",
    "solve": "beckmann._api",
    "ConvergenceWarning": "beckmann._base.errors",
    "ResolutionWarning": "beckmann._base.errors",
    "nearest": "beckmann._collections",
    "pairwise": "beckmann._collections",
    "barycenter": "beckmann._collections.barycenters",
    "plot": "beckmann._plot",
    "Grid": "beckmann._problem.domains",
    "Sphere": "beckmann._problem.domains",
    "PaperRule": "beckmann._problem.paper_rule",
    "Level": "beckmann._problem.progress",
    "Progress": "beckmann._problem.progress",
    "Points": "beckmann._raster.points",
    "Raster": "beckmann._raster.raster",
    "read": "beckmann._read",
    "Solution": "beckmann._engine.solution",
    "__version__": "beckmann._version",
    "available_backends": "beckmann.backend._registry",
}


def __getattr__(name: str) -> "ModuleType":  # Type checkers know all but the subpackages.
    import importlib

    if name in ("backend", "sklearn", "torch"):
        return importlib.import_module(f"beckmann.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'beckmann' has no attribute {name!r}")
    return globals().setdefault(name, getattr(importlib.import_module(_HOMES[name]), name))


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, "backend"} - {"TYPE_CHECKING"})
