"""The distance and its error, estimated from the sums of one sweep.

With m the shrunk flux, q the slope and gap = K potential - q, the value is the Lagrangian
E = <potential, density> - <gap, m>. For an optimal potential* and flux m*,

    -<gap, m* - m>  <=  optimum - E  <=  step <K (potential* - potential), gap>.

The flux m + step * gap meets the divergence constraint, so its cost is an upper bound: `Sum.GAP`
holds what that exceeds E by. On stripes all of it is error. How far E may be too high is estimated:
the unknown m* - m is in practice a fraction of m. The fractions, here and in each block, are
measured ones, and `benchmarks/estimate.py` checks them.
"""

from functools import partial
from typing import Any, NamedTuple

from beckmann._base.arrays import Host
from beckmann._base.scalars import item_by_item
from beckmann._grid.stencil import Stencil
from beckmann._grid.sweep import Sum

TINY = 1e-30
"""Keeps ratios finite where a sum is zero."""

# Each of these was fitted to the problems of `benchmarks/estimate.py`.
SLACK_SHARE, SEPARABLE_SLACK_SHARE = 0.5, 0.35
"""How much of the slack is error while the flux is spread out: in general, and for cityblock."""
ASPECT_SHARE = 0.65
"""The most that oblong cells add: flux is slow to leave the dear axis for the cheap one."""
CONCENTRATION_SCALE = 6.0
"""The excess concentration of the flux at which half a share more of the slack counts."""
CONCENTRATION_GROWTH = 0.35
"""The further share for each factor e of concentration."""
THIN_MARGIN, THIN_OFFSET = 24.0, 20.0
"""A shortest axis of n cells multiplies the error by 1 + THIN_MARGIN / (n + THIN_OFFSET)."""
CROSS_MARGIN, CLIPPING_MARGIN = 1.1, 0.9
"""The factor of the cross term, and what it gains if the potential is yet to be clipped."""
GAP_MARGIN = 1.03
"""Room for float32's rounding where the gap is all error."""
EVEN_SLACK = 0.6
"""The share of the gap that the slack is at the step that needs the fewest iterations."""


class Estimate(NamedTuple):
    """One number of each kind per item."""

    value: Host
    error: Host
    """Relative to the value. It also covers the value's distance from <potential, density>."""
    flux_scale: Host
    """The mean size of the flux, weighted by the flux itself."""
    imbalance: Host
    """The log of slack over gap, for residual balancing: high while the step is too small."""


def estimate(stencil: Stencil, sums: Host, step: Host) -> Estimate:
    """Read the sums that a sweep took at `step`."""
    return Estimate(*item_by_item(partial(_estimate, stencil), step, *sums.T))


def _estimate(stencil: Stencil, f: Any, step: Any, *sums: Any) -> Estimate:
    prices = stencil.balance.prices
    cross, gap, slack = step * sums[Sum.CROSS], step * abs(sums[Sum.GAP]), step * sums[Sum.SLACK]
    value = f.maximum(sums[Sum.DUAL] - cross, 0.0)
    scale = f.maximum(value, stencil.least)
    # No cell passes on more than all the mass, however wild an early iterate is.
    flux_scale = f.minimum(step * step * sums[Sum.SIZE] / scale, max(stencil.spacing + prices))
    # A flux that is gathering into thin lines is further from its end than one that is spread out.
    excess = f.maximum(flux_scale * stencil.cells / scale - 1.0, 0.0) / CONCENTRATION_SCALE
    concentration = excess / (1.0 + excess) + CONCENTRATION_GROWTH * f.log1p(excess)
    share = SEPARABLE_SLACK_SHARE if stencil.separable else SLACK_SHARE
    share += ASPECT_SHARE * (1.0 - min(stencil.spacing) / max(stencil.spacing))
    slack = slack * (share + concentration)
    # Across few cells, errors have less room to cancel.
    thin_margin = 1.0 + THIN_MARGIN / (min(stencil.shape) + THIN_OFFSET)
    cross_margin = CROSS_MARGIN + CLIPPING_MARGIN * len(prices)
    error = f.maximum(f.maximum(GAP_MARGIN * gap, thin_margin * slack), cross_margin * abs(cross))
    return Estimate(
        value=value,
        error=error / scale,
        flux_scale=flux_scale,
        imbalance=f.log((slack + TINY) / (EVEN_SLACK * gap + TINY)),
    )
