"""The paper's settings, as a public choice."""

import math
from dataclasses import dataclass

from beckmann._base.checks import choice, positive
from beckmann._base.public import public


@public("beckmann")
@dataclass(frozen=True)
class PaperRule:
    """Fixed steps and absolute residuals as in Liu, Yin, Li and Chow (2018), in place of `tol`.

    A level of cell size h_l ends when its fixed-point residual (R for "pdhg", G for "prox-pdhg")
    falls below eps * (h_l / h) ** alpha. Residuals are in the paper's units whatever `spacing` is:
    the longest side of the grid has length 1. The distance is the cost of the last flux.

    Attributes:
        eps: The tolerance of the finest level. By default the one that the paper recommends for
            the algorithm and the grid.
        alpha: The exponent of the schedule. 0 gives every level the same tolerance.
        steps: "practical" for the steps behind the paper's tables, or "proven" for the smaller ones
            of its theorems.
    """

    eps: float | None = None
    alpha: float = -1.0
    steps: str = "practical"

    def __post_init__(self) -> None:
        if self.eps is not None:
            positive("eps", self.eps, "such as 1e-5")
        if not isinstance(self.alpha, int | float) or not math.isfinite(self.alpha):
            raise ValueError(f"alpha must be a finite number, such as -1; got {self.alpha!r}")
        choice("steps", self.steps, ("practical", "proven"))
