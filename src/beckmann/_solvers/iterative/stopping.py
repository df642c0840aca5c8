"""The stopping rules: trust the estimate, or wait for the certificate."""

from typing import Any

import numpy as np

from beckmann._base.arrays import Host
from beckmann._base.batches import take
from beckmann._problem.outcome import BOUND_ROUNDINGS, proves, rounding_prevents_proof
from beckmann._problem.problem import Problem
from beckmann._solvers.iterative.certificate import certificate
from beckmann._solvers.iterative.loop import Rule
from beckmann._solvers.iterative.scheme import Reading, Scheme
from beckmann._solvers.iterative.stage import Stage

TRIES = 2
"""How often the certificate is tried while the count of iterations doubles."""


def estimated(tol: float) -> Rule:
    """Pass the items whose residual is within `tol`."""
    return lambda state, reading, items, iteration: reading.residual <= tol


def of_distance(problem: Problem, reading: Reading, items: Host, *, least: float) -> Reading:
    """The reading with its residual relative to the distance, and not to the objective."""
    residual = problem.geometry.balance.relative_error(
        reading.residual,
        value=reading.value,
        nets=problem.nets[items] / problem.norm[items, None],
        limits=problem.geometry.limits,
        least=least,
        rounding=BOUND_ROUNDINGS * float(problem.place.backend.xp.finfo(problem.rho.dtype).eps),
    )
    return reading._replace(residual=residual)


def certified(
    problem: Problem, scheme: Scheme[Any], stage: Stage, *, tol: float, budget: int
) -> Rule:
    """Of those, pass the ones whose bounds prove `tol`, or for which rounding rules that out."""

    def rule(state: Any, reading: Reading, items: Host, iteration: int) -> Host:
        passed = reading.residual <= tol
        period = max(2 ** (iteration.bit_length() - 1) // TRIES, 1)
        if not ((iteration % period == 0 or iteration == budget) and passed.any()):
            return np.zeros_like(passed)
        tried, final = np.flatnonzero(passed), scheme.iterate(stage, state)
        if not passed.all():
            final = take(stage.backend.xp, final, tried)
        some = problem.select(items[tried])
        hopeless = rounding_prevents_proof(some, reading.value[tried] * some.norm, tol=tol)
        passed[tried] = hopeless | proves(some, *certificate(some, final), tol=tol)
        return passed

    return rule
