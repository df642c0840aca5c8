"""The stopping rule of a solve that goes to the finest grid: a checked estimate, or a proof."""

from typing import Any

import numpy as np

from beckmann._accuracy.estimates import flux_agrees
from beckmann._base.arrays import Host
from beckmann._base.batches import pick, take
from beckmann._problem.options import Options
from beckmann._problem.outcome import BOUND_ROUNDINGS, proves, rounding_prevents_proof
from beckmann._problem.problem import Problem
from beckmann._solvers.iterative.certificate import certificate
from beckmann._solvers.iterative.iterated import Iterated
from beckmann._solvers.iterative.loop import Check
from beckmann._solvers.iterative.multilevel import SolvedLevel, StoppingRule
from beckmann._solvers.iterative.scheme import Reading, Scheme
from beckmann._solvers.iterative.stage import Stage

PROOFS_PER_DOUBLING = 2
"""How often the certificate is tried while the count of iterations doubles."""
GRACE = 32
"""A refuted item gets as many iterations again as it has had, and this many, to come right."""


class OnFinestGrid(StoppingRule):
    """The rule that trusts an estimate which the flux bears out, or with `certify` a proof."""

    def __init__(self, problem: Problem, scheme: Scheme[Any], options: Options) -> None:
        self.problem, self.scheme, self.options = problem, scheme, options
        self.deadline = np.full(problem.size, np.inf)
        """The iteration at which each item is given up. It is finite while the item is refuted."""

    def check(self, stage: Stage, items: Host, *, tol: float) -> Check:
        problem, geometry = self.problem, self.problem.geometry
        budget = self.options.max_iter or self.scheme.max_iter
        nets = problem.nets[items] / problem.norm[items, None]
        rounding = BOUND_ROUNDINGS * float(problem.place.backend.xp.finfo(problem.rho.dtype).eps)

        def passes(state: Any, reading: Reading, places: Host, iteration: int) -> Host:
            error = geometry.balance.relative_error(
                reading.residual,
                value=reading.value,
                nets=nets[places],
                limits=geometry.limits,
                least=stage.stencil.least,
                rounding=rounding,
            )
            passed = error <= tol
            if stage.depth or self.options.rule or not passed.any():
                return passed
            if not self.options.certify:
                tried = np.flatnonzero(passed)
                last = state, reading.value
                last = last if passed.all() else pick(stage.backend.xp, last, tried)
                near = items[places[tried]]
                passed[tried] = self._may_leave(stage, *last, items=near, iteration=iteration)
                return passed
            period = max(2 ** (iteration.bit_length() - 1) // PROOFS_PER_DOUBLING, 1)
            passed &= iteration % period == 0 or iteration == budget
            if len(tried := np.flatnonzero(passed)):
                final = self.scheme.iterate(stage, state)
                final = final if passed.all() else take(stage.backend.xp, final, tried)
                some = problem.select(items[places[tried]])
                is_futile = rounding_prevents_proof(some, reading.value[tried] * some.norm, tol=tol)
                passed[tried] = is_futile | proves(some, *certificate(some, final), tol=tol)
            return passed

        return passes

    def _may_leave(
        self, stage: Stage, state: Any, value: Host, *, items: Host, iteration: int
    ) -> Host:
        """Whether the flux of each item agrees with its value, or has refuted it for too long."""
        rest, tol = self.scheme.undelivered(stage, state), self.options.tol
        agrees = flux_agrees(stage, rest, potential=state.potential, value=value, tol=tol)
        deadline = np.minimum(self.deadline[items], 2 * iteration + GRACE)
        self.deadline[items] = np.where(agrees, np.inf, deadline)
        return agrees | (iteration >= deadline)

    def outcome(self, level: SolvedLevel) -> Iterated:
        """The answer that the finest level gives."""
        problem = self.problem.select(level.items)
        outcome = Iterated(
            problem=problem,
            method=self.scheme.method,
            final=self.scheme.iterate(level.stage, level.state),
            distance=level.reading.value * problem.norm,
            passed=level.converged,
            is_refuted=np.isfinite(self.deadline[level.items]),
            tol=self.options.tol,
            levels=level.levels,
        )
        if self.options.certify:
            bounds = outcome.bounds()
            outcome.distance = np.clip(outcome.distance, *bounds)
            outcome.passed = proves(problem, *bounds, tol=self.options.tol)
        return outcome
