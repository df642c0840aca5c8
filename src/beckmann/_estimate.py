"""The distance and its error, estimated from the sums of one sweep.

With m the shrunk flux, q the slope and gap = K potential - q, the value is the Lagrangian
E = <potential, density> - <gap, m>. For an optimal potential* and flux m*,

    -<gap, m* - m>  <=  optimum - E  <=  step <K (potential* - potential), gap>.

The flux still lacks step * gap, and beyond that the unknown differences are in practice a fraction
of the sizes of m and of the balls. The slope is only in doubt where little flux runs, so the gap
counts there alone. The fractions, here and in each block, are measured ones, and
`benchmarks/estimate.py` checks them.
"""

from typing import NamedTuple

import numpy as np

from beckmann._arrays import Host
from beckmann._stencil import Stencil
from beckmann._sweep import Sum


class Estimate(NamedTuple):
    """One number of each kind per item."""

    value: Host
    error: Host
    """Relative to the value. It also covers the value's distance from <potential, density>."""
    typical: Host
    """The mean size of the flux, weighted by the flux itself."""
    tilt: Host
    """log(slack / gap): high while the step is too small, low while it is too large."""


def estimate(stencil: Stencil, sums: Host, step: Host) -> Estimate:
    """Read the sums that a sweep took at `step`."""
    cross, gap, slack = (step * sums[:, k] for k in (Sum.CROSS, Sum.GAP, Sum.SLACK))
    value = np.maximum(sums[:, Sum.DUAL] - cross, 0.0)
    scale = np.maximum(value, stencil.least)
    # No cell passes on more than all the mass, however wild an early iterate is.
    typical = np.minimum(
        step * step * sums[:, Sum.SIZE] / scale, max(*stencil.spacing, stencil.price or 0.0)
    )
    # A flux that is gathering into thin lines is further from its end than one that is spread out.
    excess = np.maximum(typical * stencil.cells / scale - 1.0, 0.0) / 6.0
    gathered = excess / (1.0 + excess) + 0.35 * np.log1p(excess)
    slack = slack * ((0.35 if stencil.separable else 0.5) + gathered)
    # Across few cells, errors have less room to cancel.
    margin = 1.0 + 24.0 / (min(stencil.shape) + 20.0)
    # With a price the potential is yet to be clipped, which moves its value a little more.
    room = 1.1 if stencil.price is None else 2.0
    # The last digits hang on a few places, where the slope may be as wrong as it can be.
    late = np.clip((5e-4 * scale / (gap + 1e-30)) ** 0.3, 1.0, 3.0)
    error = np.maximum(margin * np.maximum(late * gap, slack), room * np.abs(cross))
    return Estimate(value, error / scale, typical, np.log((slack + 1e-30) / (gap + 1e-30)))
