"""The closed form in one dimension: the flux is the running sum of a - b, less a constant."""

from typing import Any

import numpy as np

from beckmann._base.arrays import Array, Host, constant, pad_zeros, total
from beckmann._plan.moves import Moves, monotone
from beckmann._plan.tracing import trace
from beckmann._problem.outcome import Outcome
from beckmann._problem.problem import Problem


class Line(Outcome):
    """The exact answer on a line or a circle, where the three metrics agree.

    The mass that crosses each edge is the running sum of a - b, less a constant. A closed edge
    fixes that constant, and makes it zero if it leads from the last cell to the first. On an open
    circle it is the sums' median, weighted by the edges' costs.
    """

    method = "exact"

    def __init__(self, problem: Problem) -> None:
        self.problem, place, xp = problem, problem.place, problem.place.backend.xp
        lengths = problem.geometry.line_lengths
        self._sums = self._crossing = xp.cumulative_sum(problem.rho, axis=1)
        self._closed, self._lengths = (
            np.flatnonzero(lengths == 0),
            constant(xp, lengths, problem.rho),
        )
        if not len(self._closed):
            sums = place.download(self._sums)
            order = np.argsort(sums, axis=1)
            middle = (lengths[order].cumsum(axis=1) < lengths.sum() / 2).sum(axis=1)
            median = np.take_along_axis(sums, np.take_along_axis(order, middle[:, None], 1), 1)
            self._crossing = self._sums - constant(xp, median, problem.rho)
        elif lengths[-1]:
            self._crossing = self._sums - self._sums[:, int(self._closed[0]), None]
        self.distance = place.backend.fetch(total(xp, xp.abs(self._crossing) * self._lengths))

    def bounds(self) -> tuple[Host, Host]:
        # Each running sum may be off by one rounding of all those before it.
        backend, length = self.problem.place.backend, self.problem.geometry.line_lengths.sum()
        eps = float(backend.xp.finfo(self.problem.rho.dtype).eps)
        error = backend.fetch(total(backend.xp, backend.xp.abs(self._sums))) * (length + 1) * eps
        return self.distance - error, self.distance + error

    def potential(self) -> Array:
        xp = self.problem.place.backend.xp
        rises = -xp.sign(self._crossing) * self._lengths
        # The rises must add up to zero. A closed edge may jump, and so may those without flux.
        if not len(self._closed):
            free = xp.astype(self._crossing == 0, rises.dtype) * self._lengths
            rises = rises - free * (total(xp, rises) / total(xp, free))[:, None]
        elif (last := self._closed[-1]) < rises.shape[1] - 1:  # The last rise is never used.
            jump = constant(xp, 1.0 * (np.arange(rises.shape[1]) == last), rises)
            rises = rises - jump * total(xp, rises)[:, None]
        return xp.cumulative_sum(pad_zeros(xp, rises[:, :-1], 1, 1, 0), axis=1)

    def flux(self, dtype: Any) -> list[Array]:
        xp = self.problem.place.backend.xp
        return [self._crossing * xp.sign(self._lengths)]

    def moves(self, item: int) -> Moves:
        problem = self.problem
        if self._closed.tolist() == [problem.geometry.cells - 1]:
            return monotone(*problem.entries(item))
        (flux,) = self.flux(problem.rho.dtype)
        return trace([problem.place.download(flux[item, :])]).within(problem.on_host(item))
