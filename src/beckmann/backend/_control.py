"""The decisions between iterations: when to check, how large the error is, and the next step.

These are pure functions of numbers. The portable loop calls them with arrays of shape (items,), and
a backend that runs whole levels compiles them from this source and calls them item by item. So they
call nothing but NumPy's ufuncs and each other, and branch only on what all items share. The fitted
constants of the error estimate arrive as `Margins`, so that compiled code never holds a stale one.

Lengths are in cells of the finest level, and each item's density has unit l1 norm.
"""

from typing import Any, NamedTuple

import numpy as np

TINY = 1e-30
"""This keeps a ratio finite where a sum is zero."""

# Each of these was tuned for the fewest iterations on DOTmark. None decides when a solve may stop.
EARLY_CHECKS = 1, 2, 3, 4, 6
"""A level with a good start is checked after these iterations."""
SHORT_PERIOD, SHORT_RUN = 4, 48
"""Checks are `SHORT_PERIOD` iterations apart during the first `SHORT_RUN` iterations."""
SMALL_CHECKS = 4, 16
"""A small level is first checked after these iterations."""
RESTART_AFTER, MIN_WINDOW, WINDOWS_PER_DOUBLING = 8, 4, 4
"""Restarts begin after `RESTART_AFTER` checks. Each averages the states of a window of at least
`MIN_WINDOW` checks, and `WINDOWS_PER_DOUBLING` windows pass while the iteration count doubles."""
OSCILLATING_SHARE = 0.3
"""A restart pays if the residual rose at more than this share of a window's checks."""
MAX_STEP_CHANGE = 4.0
"""One adaptation multiplies or divides the step by at most this factor."""
MIN_STEP_RATIO = 1e-6
"""The step never falls below this share of `natural_step`."""
BALANCED_SLACK = 1.7
"""Residual balancing steers the weighted slackness to this multiple of the duality gap."""


class Pace(NamedTuple):
    """The settings on which the checks and the steps of one level depend."""

    period: int
    """The checks of a long run are this many iterations apart."""
    is_eager: bool
    """Whether a good start may need only a few iterations, so that `EARLY_CHECKS` pay."""
    is_small: bool
    """Whether a check may take longer than several iterations, so that `SMALL_CHECKS` are first."""
    is_coarse: bool
    """Whether a finer level follows."""
    relax: float
    """The over-relaxation factor, between 0 and 2."""
    step_per_flux: float
    """The natural step is this multiple of the flux's typical size."""
    least_flux: float
    """This floor under the flux's size keeps the step positive on a level with no mass."""
    max_step_ratio: float
    """The step never rises above this multiple of `natural_step`."""


class Margins(NamedTuple):
    """The weights and the sizes that `estimate` needs for one level."""

    cells: int
    """The level has this many cells."""
    cross_section: float
    """The level has this many cells across its longest axis."""
    least: float
    """Errors are relative to the value, or to this if the value is smaller."""
    most_flux: float
    """This caps the flux's size: no cell passes on more than all the mass."""
    gap: float
    """The weight of the duality gap."""
    slack: float
    """The weight of the complementary slackness where the flux is spread out."""
    line: float
    """What that weight gains where the flux runs in a line one cell wide."""
    cross: float
    """The weight of the cross term."""


class Estimate(NamedTuple):
    """What one check finds. Each field has shape (items,), or is a number in compiled code."""

    value: Any
    """The distance on this level."""
    error: Any
    """The estimated error over the value. It covers the value's distance from the dual one too."""
    flux_scale: Any
    """The mean size of the flux, weighted by the flux itself."""
    imbalance: Any
    """The logarithm of slackness over gap, which is positive while the step is too small."""


COURSE = np.dtype(
    [(name, np.int64) for name in ("iteration", "rises")]
    + [(name, np.float64) for name in ("step", "next_step", "flux_scale", "imbalance")]
    + [(name, np.float64) for name in ("value", "residual")]
)
"""This record holds an item's state at its last check, in a level that a backend runs."""


def next_check(pace: Pace, iteration: int) -> int:
    """Return the first iteration after this one that ends with a check."""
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
    """Return an iteration's relaxation. The first has none, to damp the interpolation's error."""
    return 1.0 if iteration == 1 else pace.relax


def window(pace: Pace, iteration: int) -> int:
    """Return over how many iterations a restart averages the states; 0 before restarts begin."""
    if iteration <= RESTART_AFTER * pace.period:
        return 0
    length = MIN_WINDOW * pace.period
    while 2 * WINDOWS_PER_DOUBLING * length < iteration:
        length *= 2
    return length


def opens_window(pace: Pace, iteration: int) -> bool:
    """Tell whether this check is the first of a window."""
    length = window(pace, iteration)
    return length > 0 and iteration % length == pace.period


def circles(pace: Pace, iteration: int, rises: Any) -> Any:
    """Tell whether to restart from the mean of a window in which the residual rose `rises` times.

    The mean ends an oscillation, but sets a steady descent back by half the window.
    """
    return rises > OSCILLATING_SHARE * (window(pace, iteration) // pace.period - 1)


def steers(pace: Pace, iteration: int) -> bool:
    """Tell whether the step changes after this check. In a long run, it does as a window ends."""
    period = window(pace, iteration) or pace.period
    return iteration == SHORT_PERIOD or (iteration >= 2 * pace.period and iteration % period == 0)


def natural_step(pace: Pace, flux_scale: Any) -> Any:
    """Return the step that suits a flux of this size."""
    return pace.step_per_flux * np.maximum(flux_scale, pace.least_flux)


def next_step(pace: Pace, iteration: int, step: Any, flux_scale: Any, imbalance: Any) -> Any:
    """Move the step towards where slackness and gap are even, which is residual balancing."""
    natural, least = natural_step(pace, flux_scale), step / MAX_STEP_CHANGE
    if iteration == SHORT_PERIOD:
        # The level below may have seen none of the flux, so there is no limit upwards.
        return np.maximum(natural, least)
    even = np.maximum(step * np.exp(0.5 * imbalance), MIN_STEP_RATIO * natural)
    even = np.minimum(even, pace.max_step_ratio * natural)
    return np.minimum(np.maximum(even, least), step * MAX_STEP_CHANGE)


def mean_imbalance(earlier: Any, now: Any) -> Any:
    """Update the running mean of `Estimate.imbalance` over the checks."""
    return 0.5 * (earlier + now)


def estimate(margins: Margins, sums: Any, step: Any) -> Estimate:
    """Estimate the distance and its error from the sums that a sweep took at `step`.

    `sums` has shape (5, items), in the order of `Sum`. With m the flux and r = K potential - slope,
    the value is the Lagrangian E = <potential, density> - <r, m>. For an optimal flux m*,

        E - optimum <= <r, m* - m>.

    The flux m + step r has the right divergence, so the duality gap `Sum.GAP` tells how far E may
    be too low. How far it may be too high is estimated: m* - m is in practice a fraction of m, so
    the right-hand side above is a fraction of the complementary slackness `Sum.SLACK`.
    """
    dual, size = sums[0], step * step * sums[4]
    cross, gap, slack = step * sums[1], step * abs(sums[2]), step * sums[3]
    value = np.maximum(dual - cross, 0.0)
    scale = np.maximum(value, margins.least)
    flux_scale = np.minimum(size / scale, margins.most_flux)
    # The concentration is 1 for an even flux, and the cross-section for a line one cell wide.
    # Such a line is slow to narrow, since straying from it by a cell costs little.
    concentration = np.maximum(flux_scale * margins.cells / scale, 1.0)
    line_likeness = np.minimum(concentration / margins.cross_section, 1.0)
    too_high = slack * (margins.slack + margins.line * line_likeness)
    error = np.maximum(np.maximum(margins.gap * gap, too_high), margins.cross * abs(cross))
    imbalance = np.log(
        (slack * (1.0 + np.log(concentration)) + TINY) / (BALANCED_SLACK * gap + TINY)
    )
    return Estimate(value, error / scale, flux_scale, imbalance)
