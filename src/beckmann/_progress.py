"""Where older pickles look for `Level` and `Progress`."""

from beckmann._problem.progress import Level, Progress

__all__ = ["Level", "Progress"]
