"""The Wasserstein-1 (earth mover's) distance between images, rasters and volumes."""

from beckmann._api import distance, solve
from beckmann._errors import ConvergenceWarning
from beckmann._paper_rule import PaperRule
from beckmann._progress import Level, Progress
from beckmann._solution import Solution
from beckmann._version import __version__

__all__ = [
    "ConvergenceWarning",
    "Level",
    "PaperRule",
    "Progress",
    "Solution",
    "__version__",
    "distance",
    "solve",
]
