"""The exact transport problem between the cells where a - b is not zero, solved on the host."""

import threading
from concurrent.futures import CancelledError
from typing import Any

import numpy as np

from beckmann._base.arrays import Array, Host
from beckmann._direct.network_simplex import check_size
from beckmann._direct.plan_flux import path_flux
from beckmann._direct.transport import Transport
from beckmann._problem.inputs import Layout
from beckmann._problem.options import Options
from beckmann._problem.outcome import Moves, Outcome
from beckmann._problem.problem import Problem

AUTO_CELLS = 64
"""Up to this many cells that give and as many that take, an exact answer costs milliseconds."""


def takes_exact(problem: Problem, layout: Layout, options: Options) -> Host:
    """Which items go to the exact method. That depends on each item's own values alone."""
    if options.method == "exact":
        for index in np.flatnonzero(problem.norm > 0):
            gives, takes = problem.support[index]
            check_size(gives, takes, layout.item(int(index)))
        return np.ones(problem.size, dtype=bool)
    geometry = problem.geometry
    # The paper's stencil and rule are asked for in order to get the paper's numbers.
    free = options.method == "auto" and options.rule is None and geometry.kind == "centered"
    return (problem.support.max(axis=1) <= AUTO_CELLS) & (free and not geometry.is_graph)


class Exact(Outcome):
    """An optimal plan per item. The flux and the potential are derived from it on demand."""

    method = "exact"

    def __init__(self, problem: Problem, cancel: threading.Event) -> None:
        self.problem = problem
        self._transports = []
        for item in range(problem.size):
            if cancel.is_set():
                raise CancelledError
            self._transports.append(Transport(problem.geometry, *problem.entries(item)))
        self.distance = np.array([transport.cost for transport in self._transports])

    def _send(self, arrays: list[Host]) -> Array:
        return self.problem.place.send(np.stack(arrays), self.problem.rho.dtype)

    def potential(self) -> Array:
        return self._send([transport.potential() for transport in self._transports])

    def flux(self, dtype: Any) -> list[Array]:
        shape = self.problem.geometry.shape
        fluxes = [path_flux(shape, transport.moves) for transport in self._transports]
        return [self._send([flux[axis] for flux in fluxes]) for axis in range(len(shape))]

    def bounds(self) -> tuple[Host, Host]:
        lower, upper = np.transpose([transport.bounds() for transport in self._transports])
        return lower, upper

    def moves(self, item: int) -> Moves:
        return self._transports[item].moves
