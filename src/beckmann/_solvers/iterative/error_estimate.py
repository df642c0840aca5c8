"""The distance and its error, estimated from the sums of one sweep.

With m the shrunk flux, q the slope and gap = K potential - q, the value is the Lagrangian
E = <potential, density> - <gap, m>. For an optimal potential* and flux m*,

    -<gap, m* - m>  <=  optimum - E  <=  step <K (potential* - potential), gap>.

The flux m + step * gap meets the divergence constraint, so its cost is an upper bound: `Sum.GAP`
holds what that exceeds E by. On stripes all of it is error. How far E may be too high is estimated:
the unknown m* - m is in practice a fraction of m. The fractions, here and in each block, are
measured ones, and `benchmarks/estimate.py` checks them. The formula is in `backend/_control.py`.
"""

import math

from beckmann._base.arrays import Host
from beckmann._grid.stencil import Stencil
from beckmann.backend import _control as control
from beckmann.backend._control import Estimate, Margins

# Each of these was fitted to the problems of `benchmarks/estimate.py`.
SLACK_SHARE, SEPARABLE_SLACK_SHARE = 0.5, 0.35
"""How much of the slack is error while the flux is spread out: in general, and for cityblock."""
ASPECT_SHARE = 0.65
"""The most that oblong cells add: flux is slow to leave the dear axis for the cheap one."""
THIN_MARGIN, THIN_OFFSET = 24.0, 20.0
"""A shortest axis of n cells multiplies the error by 1 + THIN_MARGIN / (n + THIN_OFFSET): across
few cells, errors have less room to cancel."""
LINE_SHARE = 0.6
"""Of the cells in the grid's least cross-section: the concentration that counts as a line's."""
CROSS_MARGIN, CLIPPING_MARGIN = 1.1, 0.9
"""The factor of the cross term, and what it gains if the potential is yet to be clipped."""


def margins_of(stencil: Stencil) -> Margins:
    """The factors of the estimate that depend on the stencil."""
    prices, spacing = stencil.balance.prices, stencil.spacing
    share = SEPARABLE_SLACK_SHARE if stencil.separable else SLACK_SHARE
    return Margins(
        cells=stencil.cells,
        least=float(stencil.least),
        most_flux=float(max(spacing + prices)),
        slack_share=share + ASPECT_SHARE * (1.0 - min(spacing) / max(spacing)),
        thin=1.0 + THIN_MARGIN / (min(stencil.shape) + THIN_OFFSET),
        line=math.inf if stencil.separable else LINE_SHARE * stencil.cells / max(stencil.shape),
        cross=CROSS_MARGIN + CLIPPING_MARGIN * len(prices),
    )


def estimate(stencil: Stencil, sums: Host, step: Host) -> Estimate:
    """Read the sums that a sweep took at `step`."""
    return control.estimate(margins_of(stencil), sums.T, step)
