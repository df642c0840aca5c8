"""The two stopping rules: trust the estimate, or wait for the certificate."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from beckmann._base.arrays import Host
from beckmann._base.batches import take
from beckmann._iterative.certificate import certificate
from beckmann._iterative.scheme import Reading, Scheme, Stage
from beckmann._problem.outcome import allow_for_rounding, proves
from beckmann._problem.problem import Problem


@dataclass(frozen=True, kw_only=True)
class Estimated:
    """Pass the items whose residual is within `tol`."""

    tol: float

    def __call__(self, state: Any, reading: Reading, items: Host, iteration: int) -> Host:
        return reading.residual <= self.tol


@dataclass(frozen=True, kw_only=True)
class Certified:
    """Pass the items whose bounds prove `tol`. Being costly, those are tried ever less often."""

    tol: float
    problem: Problem
    scheme: Scheme[Any]
    stage: Stage
    budget: int

    def __call__(self, state: Any, reading: Reading, items: Host, iteration: int) -> Host:
        passed = reading.residual <= self.tol
        twice_per_doubling = iteration % 2 ** max(iteration.bit_length() - 2, 0) == 0
        if not ((twice_per_doubling or iteration == self.budget) and passed.any()):
            return np.zeros_like(passed)
        hopeful = np.flatnonzero(passed)
        some = self.problem.select(items[hopeful])
        final = take(self.stage.backend.xp, self.scheme.iterate(self.stage, state), hopeful)
        passed[hopeful] = proves(*allow_for_rounding(some, *certificate(some, final)), tol=self.tol)
        return passed
