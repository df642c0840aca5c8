"""Algorithms 1 and 2 in the paper's own variables, steps and stopping rules.

Densities are mass per volume on a domain whose longest side is 1, and its A* is `side` times K. The
potential has the opposite sign to the paper's, so that it is high on the side of a.
"""

import math
from abc import abstractmethod
from operator import add
from typing import NamedTuple

from beckmann._base.arrays import Array, Field, Host, scaled, total
from beckmann._grid.geometry import Geometry
from beckmann._grid.stencil import subtract
from beckmann._problem.paper_rule import PaperRule
from beckmann._solvers.iterative.scheme import Iterate, Reading, Scheme, Target
from beckmann._solvers.iterative.stage import Stage

PAPER_CELLS = 512
"""The paper states its tolerances for a grid with this many cells a side."""


class PrimalDual(NamedTuple):
    """The state of a batch in the paper's variables: the density `rho`, the flux `m` and `dual`."""

    rho: Array
    m: Field
    dual: Field
    """The potential alone for Algorithm 1, and its gradient for Algorithm 2."""
    mass: Host
    """The l1 norm of the difference of the masses, with shape (batch,)."""
    measured: Array | None = None
    """The cost of m and the residual of the last step, as plain sums of shape (batch, 2)."""


def _axpy(x: Field, factor: float, y: Field) -> Field:
    """The field x + factor * y."""
    return tuple(u + factor * v for u, v in zip(x, y, strict=True))


class PaperScheme(Scheme[PrimalDual]):
    """What the two algorithms share: units, the tolerance schedule and the interpolation."""

    max_iter = 500_000

    def __init__(self, rule: PaperRule, geometry: Geometry, multilevel: bool) -> None:
        self.rule, self.multilevel = rule, multilevel
        self.side = max((n - 1) * h for n, h in zip(geometry.shape, geometry.spacing, strict=True))

    def volume(self, stage: Stage) -> float:
        """The volume of a cell, which is the paper's h^d."""
        return math.prod(h / self.side for h in stage.stencil.spacing)

    def _state(self, stage: Stage, density: Array, m: Field, dual: Field, mass: Host) -> PrimalDual:
        rho = scaled(stage.backend.xp, density, mass / self.volume(stage))
        return PrimalDual(rho=rho, m=m, dual=dual, mass=mass)

    def _step_of(self, stage: Stage, mass: Host) -> Host:
        """The factor from m to the flux of a density of unit norm, in the solvers' units."""
        return self.side * self.volume(stage) / mass

    def start(self, stage: Stage, density: Array, guess: Iterate | None, mass: Host) -> PrimalDual:
        xp = stage.backend.xp
        if guess is None:
            guess = Iterate(z=stage.zeros(len(mass)), potential=xp.zeros_like(density), step=mass)
        factor = guess.step / self._step_of(stage, mass)
        m = tuple(scaled(xp, x, factor) for x in stage.stencil.shrink(xp, guess.z))
        return self._state(stage, density, m, self._dual_of(stage, guess), mass)

    def next_check(self, stage: Stage, iteration: int) -> int:
        return iteration + 1  # So each call of `advance` is one iteration.

    def check(self, stage: Stage, state: PrimalDual) -> tuple[PrimalDual, Reading]:
        cost, residual = stage.backend.fetch(state.measured).T
        value = cost * self._step_of(stage, state.mass)
        return state, Reading(value=value, residual=residual * self.volume(stage))

    def target(self, stage: Stage, tol: float) -> Target:
        eps = self.rule.eps or self.recommended(PAPER_CELLS / self.side)
        return Target(tol=eps * 2.0 ** (stage.depth * self.rule.alpha))

    @abstractmethod
    def recommended(self, h: float) -> float:
        """The paper's tolerance for the finest level, with `h` in units of 1/512."""

    @abstractmethod
    def _dual_of(self, stage: Stage, guess: Iterate) -> Field: ...


class Algorithm1(PaperScheme):
    """The primal-dual algorithm of Li, Ryu, Osher, Yin and Gangbo."""

    method = "pdhg"

    def recommended(self, h: float) -> float:
        return 1e-6 / 128 * h**2 if self.multilevel else 1e-6 / 512 * h**3

    def step_size(self, stage: Stage) -> float:
        """The step mu = tau. On the paper's 2D stencil the practical one is h / 2.7."""
        factor = math.sqrt(8) / 2.7 if self.rule.steps == "practical" else 0.5
        return factor / (self.side * math.sqrt(stage.stencil.norm_squared))

    def _dual_of(self, stage: Stage, guess: Iterate) -> Field:
        return (guess.potential / self.side,)

    def refine(self, stage: Stage, density: Array, coarse: Stage, state: PrimalDual) -> PrimalDual:
        phi = stage.interpolate(coarse, state.dual[0])
        return self._state(
            stage, density, stage.interpolate_field(coarse, state.m), (phi,), state.mass
        )

    def advance(self, stage: Stage, state: PrimalDual, iterations: range) -> PrimalDual:
        xp, stencil, mu = stage.backend.xp, stage.stencil, self.step_size(stage)
        (phi,) = state.dual
        moved = _axpy(stencil.gradient(xp, phi * self.side), 1 / mu, state.m)
        m = tuple(mu * x for x in stencil.shrink(xp, moved))
        dm = subtract(m, state.m)
        a_dm = stencil.adjoint(xp, dm) * self.side
        dphi = mu * (state.rho - stencil.adjoint(xp, m) * self.side - a_dm)
        r = stencil.inner(xp, dm, dm) / mu + total(xp, dphi * (dphi / mu + 2 * a_dm))
        measured = xp.stack([stencil.cost(xp, m), r], axis=1)
        return state._replace(m=m, dual=(phi + dphi,), measured=measured)

    def iterate(self, stage: Stage, state: PrimalDual) -> Iterate:
        potential, mu = state.dual[0] * self.side, self.step_size(stage)
        z = _axpy(stage.stencil.gradient(stage.backend.xp, potential), 1 / mu, state.m)
        return Iterate(z=z, potential=potential, step=mu * self._step_of(stage, state.mass))


class Algorithm2(PaperScheme):
    """The prox-PDHG of Jacobs, Leger, Li and Osher.

    An iteration here is the paper's dual step followed by its next primal step: that is the pairing
    of differences for which G is a squared norm that cannot grow.
    """

    method = "prox-pdhg"

    def recommended(self, h: float) -> float:
        return min(2e-4, 1e-4 / (32 if self.multilevel else 16) * h**2)

    def step_size(self) -> float:
        """The step mu = tau."""
        return 1.0 if self.rule.steps == "practical" else 0.5

    def _dual_of(self, stage: Stage, guess: Iterate) -> Field:
        return stage.stencil.project(stage.backend.xp, guess.z)

    def _feasible(self, stage: Stage, m: Field, rho: Array) -> Field:
        """Project the flux m on the divergence constraint for the density rho."""
        return stage.stencil.carrying(stage.backend.xp, m, rho / self.side, poisson=stage.poisson)

    def _state(self, stage: Stage, density: Array, m: Field, dual: Field, mass: Host) -> PrimalDual:
        state = super()._state(stage, density, m, dual, mass)
        return state._replace(m=self._feasible(stage, m, state.rho))

    def refine(self, stage: Stage, density: Array, coarse: Stage, state: PrimalDual) -> PrimalDual:
        m, slope = (stage.interpolate_field(coarse, field) for field in (state.m, state.dual))
        return self._state(stage, density, m, slope, state.mass)

    def advance(self, stage: Stage, state: PrimalDual, iterations: range) -> PrimalDual:
        xp, stencil, mu = stage.backend.xp, stage.stencil, self.step_size()
        slope = stencil.project(xp, _axpy(state.dual, mu, state.m))
        dslope = subtract(slope, state.dual)
        m = self._feasible(stage, _axpy(state.m, -mu, tuple(map(add, slope, dslope))), state.rho)
        dm = subtract(m, state.m)
        g = (stencil.inner(xp, dm, dm) + stencil.inner(xp, dslope, dslope)) / mu
        g = g + 2 * stencil.inner(xp, dslope, dm)
        return state._replace(m=m, dual=slope, measured=xp.stack([stencil.cost(xp, m), g], axis=1))

    def iterate(self, stage: Stage, state: PrimalDual) -> Iterate:
        mu = self.step_size()
        # The paper's appendix: the potential solves A A* phi = A (its gradient).
        potential = stage.poisson(stage.stencil.adjoint(stage.backend.xp, state.dual))
        return Iterate(
            z=_axpy(state.dual, mu, state.m),
            potential=potential,
            step=self._step_of(stage, state.mass) / mu,
        )
