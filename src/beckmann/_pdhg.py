"""PDHG, the paper's Algorithm 1, with steps that follow the flux and a relative stopping rule.

It is the splitting of `_splitting.py` with one gradient step in place of the Poisson solve:

    flux+     = shrink(flux + step K potential, step)
    potential = potential + (density - K* (2 flux+ - flux)) / (step |K|^2)

so it converges for the same reason, and uses no FFT.
"""

from beckmann._arrays import Array, Host
from beckmann._routing import routing_cost
from beckmann._scheme import Stage
from beckmann._splitting import DouglasRachford, Split
from beckmann._sweep import Sum


class ChambollePock(DouglasRachford):
    """The scheme of `method="pdhg"`."""

    method = "pdhg"
    max_iter = 500_000
    relax = 1.0
    linearized = True
    period = 64
    reach = 4.0

    def _step_for(self, stage: Stage, typical: Host) -> Host:
        # The potential has further to go than the flux, by a factor that grows with the grid.
        shape, spacing = stage.stencil.shape, stage.stencil.spacing
        side = max(n * h for n, h in zip(shape, spacing, strict=True)) / min(spacing)
        return super()._step_for(stage, typical) * min(1.0, 4.0 / side)

    def _potential(self, stage: Stage, state: Split) -> Array:
        return state.potential + state.rhs * (0.99 / stage.stencil.norm_squared)

    def is_checked(self, stage: Stage, iteration: int) -> bool:
        return iteration % self.period == 0

    def _sums(self, stage: Stage, state: Split) -> Host:
        """The flux misses its constraint by `rhs`, and the cost of closing that joins the gap."""
        backend = stage.backend
        sums = backend.fetch(state.sums).copy()
        missing = backend.fetch(routing_cost(backend.xp, stage.stencil, state.rhs))
        sums[:, Sum.GAP] += 0.45 * missing * state.step / state.summed_step
        return sums

    def target(self, stage: Stage, tol: float) -> tuple[float, int | None]:
        # Smooth errors fade slowest, so the coarse levels must remove them.
        return tol, 100 * max(stage.stencil.shape) if stage.depth else None
