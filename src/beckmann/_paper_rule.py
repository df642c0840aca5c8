"""Where older pickles look for `PaperRule`."""

from beckmann._problem.paper_rule import PaperRule

__all__ = ["PaperRule"]
