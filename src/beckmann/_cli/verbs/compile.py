"""`beckmann compile`."""

import argparse
import itertools
import warnings
from typing import Any

import numpy as np

import beckmann

GRIDS = (64,), (16, 16), (256, 256), (301, 301), (8, 8, 8)
"""A line, a small image, two with coarse levels, and a volume. Each needs kernels of its own."""


def run(_: argparse.Namespace) -> None:
    """Solve a problem of each kind with Numba, which keeps the kernels that it compiles."""
    warnings.simplefilter("ignore", beckmann.ConvergenceWarning)  # One iteration is enough.
    for grid, dtype in itertools.product(GRIDS, (np.float32, np.float64)):
        a, b = np.random.default_rng(0).random((2, *grid)).astype(dtype)
        for more in {}, {"domain": beckmann.Grid(cost=1 + a), "unbalanced": 4.0}:
            options: dict[str, Any] = {"backend": "numba", "max_iter": 1, "tol": 0.1, **more}
            beckmann.distance(a, b, **options)
            for certify in False, True:  # A proof is made in float64.
                beckmann.solve(
                    a, b, metric="cityblock", method="prox-pdhg", certify=certify, **options
                ).bounds()
    beckmann.distance(np.eye(9), 1 - np.eye(9), backend="numba", method="exact")
