"""The stopping rules: trust the estimate, also check the walls, or wait for the certificate."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from beckmann._base.arrays import Host
from beckmann._base.batches import take
from beckmann._grid.repair import sealed_flux
from beckmann._problem.outcome import drowned, proves
from beckmann._problem.problem import Problem
from beckmann._solvers.iterative.certificate import certificate
from beckmann._solvers.iterative.loop import Rule
from beckmann._solvers.iterative.scheme import Iterate, Reading, Scheme
from beckmann._solvers.iterative.stage import Stage

OPEN_SHARE = 0.6
"""Of the residual: about what lies in open cells. The rest is the leak, seen from inside walls."""


def estimated(tol: float) -> Rule:
    """Pass the items whose residual is within `tol`."""
    return lambda state, reading, items, iteration: reading.residual <= tol


class CostlyTest(NamedTuple):
    """One that is tried so many times while the count of iterations doubles."""

    passes: Callable[[Problem, Stage, Iterate, Reading, float], Host]
    tries: int


def confirmed(
    test: CostlyTest,
    problem: Problem,
    scheme: Scheme[Any],
    stage: Stage,
    *,
    tol: float,
    budget: int,
) -> Rule:
    """Pass the items whose residual is within `tol` and that pass the `test`."""

    def rule(state: Any, reading: Reading, items: Host, iteration: int) -> Host:
        passed = reading.residual <= tol
        period = max(2 ** (iteration.bit_length() - 1) // test.tries, 1)
        if not ((iteration % period == 0 or iteration == budget) and passed.any()):
            return np.zeros_like(passed)
        tried, final = np.flatnonzero(passed), scheme.iterate(stage, state)
        if not passed.all():
            final, reading = take(stage.backend.xp, (final, reading), tried)
        passed[tried] = test.passes(problem.select(items[tried]), stage, final, reading, tol)
        return passed

    return rule


def _is_proven(
    problem: Problem, stage: Stage, final: Iterate, reading: Reading, tol: float
) -> Host:
    """The bounds must prove `tol`, unless rounding rules that out."""
    hopeless = drowned(problem, reading.value * problem.norm, tol=tol)
    return hopeless | proves(problem, *certificate(problem, final), tol=tol)


def _leak_fits(
    problem: Problem, stage: Stage, final: Iterate, reading: Reading, tol: float
) -> Host:
    """What still leaks through walls must fit in what the residual leaves of `tol`."""
    sealed = sealed_flux(stage, final.z, final.step, problem.density(stage.like.dtype))
    return (
        problem.geometry.leak_error(stage, *sealed)
        <= (tol - OPEN_SHARE * reading.residual) * reading.value
    )


CERTIFICATE, LEAK = CostlyTest(_is_proven, tries=2), CostlyTest(_leak_fits, tries=4)
