"""The primal-dual hybrid gradient method (PDHG), which is the paper's Algorithm 1.

It is the splitting of `douglas_rachford.py` with one gradient step in place of the Poisson solve:

    flux+     = shrink(flux + step K potential, step)
    potential = potential + (density - K* (2 flux+ - flux)) / (step |K|^2)

so it converges for the same reason, and uses no FFT. Unlike the paper's, its steps follow the size
of the flux and its stopping rule is relative.
"""

from beckmann._base import fitted
from beckmann._base.arrays import Array, Field, Host
from beckmann._grid.sweep import Sum
from beckmann._solvers.iterative.douglas_rachford import DouglasRachford, Splitting
from beckmann._solvers.iterative.scheme import Target
from beckmann._solvers.iterative.stage import Stage
from beckmann.backend._control import Pace

STEP_PRODUCT = 0.99
"""This is the product of the two steps and |K|^2, which Chambolle and Pock need below one."""
# These were tuned for few iterations on the problems of `benchmarks/random_images.py`.
FULL_STEP_SIDE = 4.0
"""On a grid longer than this many cells, the flux's step shrinks in proportion."""
COARSE_ITERATIONS_PER_CELL = 100
"""A coarse level may take this many iterations for each cell of its longest axis."""


class ChambollePock(DouglasRachford):
    """This scheme runs for `method="pdhg"`."""

    method = "pdhg"
    max_iter = 500_000
    relax = 1.0
    linearized = True
    period = 64
    max_step_ratio = 4.0

    def _pace(self, stage: Stage) -> Pace:
        # The potential has further to go than the flux, by a factor that grows with the grid.
        shape, spacing = stage.stencil.shape, stage.stencil.spacing
        side = max(n * h for n, h in zip(shape, spacing, strict=True)) / min(spacing)
        pace = super()._pace(stage)
        return pace._replace(step_per_flux=pace.step_per_flux * min(1.0, FULL_STEP_SIDE / side))

    def compiled(self, stage: Stage, state: Splitting) -> None:
        return None

    def _stretch(
        self, stage: Stage, state: Splitting, relaxations: tuple[float, ...]
    ) -> tuple[Field, Array, Array, Array]:
        z, potential, rhs, rescale = state.z, state.potential, state.rhs, state.rescale
        for count, relax in enumerate(relaxations, 1):
            potential = potential + rhs * (STEP_PRODUCT / stage.stencil.norm_squared)
            z, rhs, sums = stage.sweep(
                z,
                potential,
                state.density,
                gain=state.gain,
                rescale=rescale,
                relax=relax,
                linearized=True,
                measure=count == len(relaxations),
            )
            rescale = None
        return z, potential, rhs, sums

    def next_check(self, stage: Stage, iteration: int) -> int:
        return (iteration // self.period + 1) * self.period

    def _sums(self, stage: Stage, state: Splitting) -> Host:
        """Fetch the sweep's sums, of shape (items, 5), with the flux's infeasibility in the gap.

        The flux misses its divergence by `rhs`, and routing that much mass has a cost.
        """
        backend = stage.backend
        sums = backend.fetch(state.sums).copy()
        missing = backend.fetch(stage.stencil.routing_cost(backend.xp, state.rhs))
        sums[:, Sum.GAP] += fitted.INFEASIBILITY_SHARE * missing * state.step / state.summed_step
        return sums

    def target(self, stage: Stage, tol: float) -> Target:
        # Smooth errors fade slowest, so the coarse levels must remove them.
        budget = COARSE_ITERATIONS_PER_CELL * max(stage.stencil.shape)
        return Target(tol=tol, max_iter=budget if stage.depth else None)
