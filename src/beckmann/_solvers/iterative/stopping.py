"""The stopping rules: trust the estimate, also check the walls, or wait for the certificate."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from beckmann._base.arrays import Host
from beckmann._base.batches import take
from beckmann._grid.repair import sealed_flux
from beckmann._problem.outcome import drowned, proves
from beckmann._problem.problem import Problem
from beckmann._solvers.iterative.certificate import certificate
from beckmann._solvers.iterative.scheme import Iterate, Reading, Scheme
from beckmann._solvers.iterative.stage import Stage


@dataclass(frozen=True, kw_only=True)
class Estimated:
    """Pass the items whose residual is within `tol`."""

    tol: float

    def __call__(self, state: Any, reading: Reading, items: Host, iteration: int) -> Host:
        return reading.residual <= self.tol


@dataclass(frozen=True, kw_only=True)
class _Confirmed:
    """Pass the items whose residual is within `tol` and that pass a costlier test, now and then."""

    tol: float
    problem: Problem
    scheme: Scheme[Any]
    stage: Stage
    budget: int

    tries_per_doubling: ClassVar[int]

    def __call__(self, state: Any, reading: Reading, items: Host, iteration: int) -> Host:
        passed = reading.residual <= self.tol
        period = max(2 ** (iteration.bit_length() - 1) // self.tries_per_doubling, 1)
        if not ((iteration % period == 0 or iteration == self.budget) and passed.any()):
            return np.zeros_like(passed)
        tried = np.flatnonzero(passed)
        final = self.scheme.iterate(self.stage, state)
        if not passed.all():
            final, reading = take(self.stage.backend.xp, (final, reading), tried)
        passed[tried] = self.confirms(self.problem.select(items[tried]), final, reading)
        return passed

    def confirms(self, problem: Problem, final: Iterate, reading: Reading) -> Host:
        """Which items pass the test."""
        raise NotImplementedError


class Certified(_Confirmed):
    """The bounds must prove `tol`, unless rounding rules that out."""

    tries_per_doubling = 2

    def confirms(self, problem: Problem, final: Iterate, reading: Reading) -> Host:
        hopeless = drowned(problem, reading.value * problem.norm, tol=self.tol)
        return hopeless | proves(problem, *certificate(problem, final), tol=self.tol)


class LeakChecked(_Confirmed):
    """What still leaks through walls must fit in what the residual leaves of `tol`."""

    tries_per_doubling = 4

    def confirms(self, problem: Problem, final: Iterate, reading: Reading) -> Host:
        sealed = sealed_flux(
            self.stage, final.z, final.step, problem.density(self.stage.like.dtype)
        )
        leak = problem.geometry.leak_error(self.stage, *sealed)
        return leak <= (self.tol - reading.residual) * reading.value
