"""What is decided between iterations: when to check, how large the error is, and the next step.

These are pure functions of numbers. The portable loop calls them with an array of one number per
item, and a backend that runs whole levels compiles them from this source. So they call nothing but
NumPy's ufuncs and each other, and branch only on what all items share.
"""

from typing import Any, NamedTuple

import numpy as np

TINY = 1e-30
"""Keeps ratios finite where a sum is zero."""

# Each of these was tuned for the fewest iterations on DOTmark. None affects the limit.
EARLY_CHECKS = 1, 2, 3, 4, 6
SHORT_PERIOD, SHORT_RUN = 4, 48
"""The iterations between two checks, up to the length of a short run."""
SMALL_CHECKS = 4, 16
RESTART_AFTER, MIN_WINDOW, WINDOWS_PER_DOUBLING = 8, 4, 4
"""In checks: when restarts begin, and the least that each averages over. Then they grow rarer."""
CIRCLING = 0.3
"""The share of a window's checks at which the residual must have risen for a restart to pay."""
MAX_STEP_CHANGE = 4.0
"""The most that one adaptation multiplies or divides the step by."""
MIN_STEP_RATIO = 1e-6
"""How far the step may fall below the one that suits the scale of the flux."""
EVEN_SLACK = 0.75
"""The share of the gap that the slack is steered to. Up to 1.25 needs about as few iterations."""


class Pace(NamedTuple):
    """What the checks and steps of a level depend on."""

    period: int
    """Iterations between the checks of a long run."""
    is_eager: bool
    """Whether a good start may need only a few iterations, so that `EARLY_CHECKS` pay."""
    is_small: bool
    """Whether a check may take longer than several iterations, so that `SMALL_CHECKS` are first."""
    is_coarse: bool
    relax: float
    step_per_flux: float
    least_flux: float
    """It keeps the step positive on a level with no mass."""
    max_step_ratio: float
    """How far the step may rise above the one that suits the scale of the flux."""


class Margins(NamedTuple):
    """What the estimate needs of a stencil."""

    cells: int
    least: float
    """The least value that errors are relative to."""
    most_flux: float
    """No cell passes on more than all the mass, however wild an early iterate is."""
    slack_share: float
    thin: float
    line: float
    """The concentration of a flux that runs in a line one cell wide; infinite for cityblock."""
    cross: float
    gap: float
    line_margin: float
    concentration_scale: float
    concentration_growth: float


class Estimate(NamedTuple):
    """One number of each kind per item."""

    value: Any
    error: Any
    """Relative to the value. It also covers the value's distance from <potential, density>."""
    flux_scale: Any
    """The mean size of the flux, weighted by the flux itself."""
    imbalance: Any
    """The log of slack over gap, for residual balancing: high while the step is too small."""


COURSE = np.dtype(
    [(name, np.int64) for name in ("iteration", "rises")]
    + [(name, np.float64) for name in ("step", "next_step", "flux_scale", "imbalance")]
    + [(name, np.float64) for name in ("value", "residual")]
)
"""Where an item stands at its last check, in a level that a backend runs."""


def next_check(pace: Pace, iteration: int) -> int:
    """The first iteration after this one that ends with a check."""
    period = SHORT_PERIOD if iteration < SHORT_RUN else pace.period
    if pace.is_small:
        for check in SMALL_CHECKS:
            if check > iteration:
                return check
        period = pace.period * (2 if pace.is_coarse and iteration < SHORT_RUN else 1)
    elif pace.is_eager:
        for check in EARLY_CHECKS:
            if check > iteration:
                return check
    return (iteration // period + 1) * period


def relaxation(pace: Pace, iteration: int) -> float:
    """A plain first step damps the jolt of a new level, which relaxing would echo."""
    return 1.0 if iteration == 1 else pace.relax


def window(pace: Pace, iteration: int) -> int:
    """Over how many iterations the states at checks are averaged for a restart; 0 if not yet."""
    if iteration <= RESTART_AFTER * pace.period:
        return 0
    length = MIN_WINDOW * pace.period
    while 2 * WINDOWS_PER_DOUBLING * length < iteration:
        length *= 2
    return length


def opens_window(pace: Pace, iteration: int) -> bool:
    """Whether this check is the first of a window."""
    length = window(pace, iteration)
    return length > 0 and iteration % length == pace.period


def circles(pace: Pace, iteration: int, rises: Any) -> Any:
    """Whether to restart at the end of a window, within which the residual rose so many times.

    The mean ends a circling, but sets a steady descent back by half the window.
    """
    return rises > CIRCLING * (window(pace, iteration) // pace.period - 1)


def steers(pace: Pace, iteration: int) -> bool:
    """Whether the step changes after this check. In a long run, that is at the end of a window."""
    period = window(pace, iteration) or pace.period
    return iteration == SHORT_PERIOD or (iteration >= 2 * pace.period and iteration % period == 0)


def natural_step(pace: Pace, flux_scale: Any) -> Any:
    """The step that suits a flux of this size."""
    return pace.step_per_flux * np.maximum(flux_scale, pace.least_flux)


def next_step(pace: Pace, iteration: int, step: Any, flux_scale: Any, imbalance: Any) -> Any:
    """Residual balancing: move the step to where the error estimate's two sides are even."""
    natural, least = natural_step(pace, flux_scale), step / MAX_STEP_CHANGE
    if iteration == SHORT_PERIOD:
        # The level below may have seen none of the flux, so there is no limit upwards.
        return np.maximum(natural, least)
    even = np.maximum(step * np.exp(0.5 * imbalance), MIN_STEP_RATIO * natural)
    even = np.minimum(even, pace.max_step_ratio * natural)
    return np.minimum(np.maximum(even, least), step * MAX_STEP_CHANGE)


def mean_imbalance(earlier: Any, now: Any) -> Any:
    """A running mean over the checks."""
    return 0.5 * (earlier + now)


def estimate(margins: Margins, sums: Any, step: Any) -> Estimate:
    """Read the sums that a sweep took at `step`, which are in the order of `Sum`."""
    dual, size = sums[0], step * step * sums[4]
    cross, gap, slack = step * sums[1], step * abs(sums[2]), step * sums[3]
    value = np.maximum(dual - cross, 0.0)
    scale = np.maximum(value, margins.least)
    flux_scale = np.minimum(size / scale, margins.most_flux)
    # A flux that is gathering into thin lines is further from its end than one that is spread out.
    gathered = flux_scale * margins.cells / scale
    excess = np.maximum(gathered - 1.0, 0.0) / margins.concentration_scale
    concentration = excess / (1.0 + excess) + margins.concentration_growth * np.log1p(excess)
    slack = slack * (margins.slack_share + concentration)
    # Over corners, straying by a cell costs so little that such a line is slow to narrow.
    high = (
        slack
        * margins.thin
        * (1.0 + margins.line_margin * np.minimum(gathered / margins.line, 1.0) ** 2)
    )
    error = np.maximum(margins.gap * gap, high)
    error = np.maximum(error, margins.cross * abs(cross))
    imbalance = np.log((slack + TINY) / (EVEN_SLACK * gap + TINY))
    return Estimate(value, error / scale, flux_scale, imbalance)
