"""What the finest level would add to a coarse level's value, and how uncertain that is.

To first order the potential tells: it pairs its gradient with the cells' dipoles, and its
Laplacian, over 24, with their masses, which fill the cells and are no points.
The rest is estimated.

- Evening out a cell takes the work d of its detail, which rides on the work M that the flux does
  there for about hypot(M, d) - M.
- The stencil's corners carry no checkerboard, so that costs a share of its own work.
- A dipole that exceeds the flux along its axis turns that flux round, so the slope says nothing.
  In the Chebyshev metric, so does one that changes the axis on which the flux is largest.
- Finer detail has no known axis. Where a polyhedral metric's flux is at such a kink, it may not
  ride at all. That takes stripes, so it counts by the share of all detail that lies there.
- Smooth masses have dipoles that earn minus a twelfth of the masses' pairing with the Laplacian.
  What is left of that twelfth comes from a pattern as fine as the level, which it prices wrongly.
- The corrections are off where the potential bends, and where mass moves only a few cells. Bends
  at random places mostly cancel, but those along one row or column all err alike.
- On curved ground a coarse grid's paths are a little off, most of all along its first and last row.
"""

import math
from functools import reduce
from operator import add
from typing import NamedTuple, Protocol

import numpy as np

from beckmann._base import fitted
from beckmann._base.arrays import (
    Array,
    Field,
    Host,
    Namespace,
    along,
    constant,
    cut,
    grid_axes,
    per_item,
    total,
)
from beckmann._grid.geometry import Geometry
from beckmann._grid.haar import Moments
from beckmann._grid.stencil import Stencil
from beckmann.backend import Backend
from beckmann.backend import _control as control
from beckmann.backend._control import Estimate, Margins

TINY = np.finfo(float).tiny


class Stage(Protocol):
    """One level of a grid, as the solvers describe it."""

    @property
    def backend(self) -> Backend: ...
    @property
    def geometry(self) -> Geometry: ...
    @property
    def stencil(self) -> Stencil: ...


def margins_of(stencil: Stencil) -> Margins:
    """The factors of the estimate that depend on the stencil."""
    prices, spacing = stencil.balance.prices, stencil.spacing
    share = fitted.SEPARABLE_SLACK_SHARE if stencil.separable else fitted.SLACK_SHARE
    return Margins(
        cells=stencil.cells,
        least=float(stencil.least),
        most_flux=float(max(spacing + prices)),
        slack_share=share + fitted.ASPECT_SHARE * (1.0 - min(spacing) / max(spacing)),
        thin=1.0 + fitted.THIN_MARGIN / (min(stencil.shape) + fitted.THIN_OFFSET),
        line=math.inf
        if stencil.separable
        else fitted.LINE_SHARE * stencil.cells / max(stencil.shape),
        cross=fitted.CROSS_MARGIN + fitted.CLIPPING_MARGIN * len(prices),
        gap=fitted.GAP_MARGIN,
        line_margin=fitted.LINE_MARGIN,
        concentration_scale=fitted.CONCENTRATION_SCALE,
        concentration_growth=fitted.CONCENTRATION_GROWTH,
    )


def estimate(stencil: Stencil, sums: Host, step: Host) -> Estimate:
    """Read the sums that a sweep took at `step`."""
    return control.estimate(margins_of(stencil), sums.T, step)


class Extrapolation(NamedTuple):
    """Per item, in the unit of the value."""

    correction: Host
    error: Host
    """What is independent of the solver's error, and adds to it in squares."""
    bias: Host
    """What stripes may add to it in full."""


def least_error(value: Host, *, norm: Host, detail: Host, width: float) -> Host:
    """A lower bound on the error, from the sums over a level whose cells are this wide."""
    evening = np.hypot(value, detail * width) - value
    return fitted.DETAIL_SHARE * evening + fitted.SHORT_MOVE_SHARE * (norm * width) ** 2 / value


class Sums(NamedTuple):
    """Over a level, per item."""

    twice_dipoles: Host
    spread: Host
    bends: Host
    evened: Host
    turned: Host
    stranded: Host
    detail: Host
    checkered: Host
    norm: Host
    creased: Host
    curved: Host | float = 0.0


def extrapolated(
    stage: Stage, moments: Field, final: tuple[Field, Array, Host], *, value: Host, norm: Host
) -> Extrapolation:
    """From a level's moments of a - b, its `value`, and its iterate for `a - b` over `norm`."""
    backend, stencil, metric = stage.backend, stage.stencil, stage.geometry.metric
    z, potential, step = final
    # Work is in the flux's own unit, where nothing underflows.
    unit, padded, width = step * norm, _continued(stage, potential), widest(stage)
    rows = coarsening_sums(stage, z, padded, moments, 1 / unit, fitted.CREASE_DIPOLE)
    sums = Sums(*backend.fetch(rows) * unit)
    dipoles, twelfth = sums.twice_dipoles / 2, sums.spread / 12
    error = (
        fitted.DIPOLE_SHARE * np.abs(dipoles)
        + fitted.DETAIL_SHARE * sums.evened
        + fitted.PARITY_SHARES[len(stencil.shape)]
        * sums.checkered
        * width
        * (not stencil.separable)
        + fitted.PATTERN_SHARE * np.minimum(np.abs(dipoles + twelfth), np.abs(twelfth))
        + fitted.BENDING_SHARE * sums.bends
        + fitted.SHORT_MOVE_SHARE * (sums.norm * width) ** 2 / np.maximum(value, TINY)
    )
    bias = (
        fitted.REVERSAL_SHARES[metric] * sums.turned
        + fitted.STRANDED_SHARES[metric] * sums.stranded**2 / np.maximum(sums.detail, TINY)
        + fitted.CREASE_SHARE * sums.creased
        + sums.curved
    )
    return Extrapolation(correction=dipoles + twelfth / 2, error=error, bias=bias)


def widest(stage: Stage) -> float:
    """The longest side of any of a level's cells."""
    spacing, bending = stage.stencil.spacing, stage.geometry.bending(stage.stencil)
    return max(spacing[0], spacing[1] * float(bending.widths.max())) if bending else max(spacing)


def _continued(stage: Stage, x: Array) -> Array:
    """A potential with a cell all around. A block on a border has one slope, which goes on."""
    for axis, wraps in enumerate(stage.geometry.periodic, 1):
        first, last = cut(x, axis, 0, 1), cut(x, axis, -1, None)
        if not wraps:
            last, first = 2 * first - cut(x, axis, 1, 2), 2 * last - cut(x, axis, -2, -1)
        x = stage.backend.xp.concat([last, x, first], axis=axis)
    return x


def _lead(xp: Namespace, values: list[Array]) -> Array:
    """By how much the largest of two or three values exceeds the next."""
    first, second, *others = values
    for x in others:
        first, second = xp.maximum(first, second), xp.maximum(xp.minimum(first, second), x)
    return xp.abs(first - second)


def coarsening_sums(
    stage: Stage, z: Field, padded: Array, moments: Field, scale: Host, crease_dipole: float
) -> Array:
    """A row for each of the `Sums`, with the moments multiplied by `scale`."""
    xp, stencil, axes = stage.backend.xp, stage.stencil, grid_axes(padded)
    factor, bending = (
        per_item(xp, constant(xp, scale, padded), padded),
        stage.geometry.bending(stencil),
    )
    own = Moments.of(tuple(xp.astype(x, padded.dtype, copy=False) * factor for x in moments))
    crossings, size = stencil.crossings(xp, stencil.shrink(xp, z)), xp.abs(own.mass)
    widths: list[Array] = list(stencil.spacing)
    if bending:
        widths[1] = along(xp, constant(xp, bending.widths * widths[1], padded), 1, padded.ndim)
    terms, works, offsets = [], [], []
    for axis, dipole, h in zip(axes, own.dipoles, widths, strict=True):
        others = tuple(k for k in axes if k != axis)
        line = reduce(lambda x, k: cut(x, k, 1, -1), others, padded)
        rises = cut(line, axis, 1, None) - cut(line, axis, 0, -1)
        ahead, behind = cut(rises, axis, 1, None), cut(rises, axis, 0, -1)
        passing, bend, offset = xp.abs(crossings[axis - 1][1]), ahead - behind, xp.abs(dipole)
        works.append(work := (cut(passing, axis, 1, None) + cut(passing, axis, 0, -1)) * (h / 2))
        offsets.append(offset * h)
        lines = xp.sum((size + offset * crease_dipole) * xp.abs(bend), axis=others)
        creased = xp.sqrt(xp.sum(lines * lines, axis=1))
        terms.append((total(xp, dipole * (ahead + behind)), bend, creased))
    first_order, bend, creased = (reduce(add, column) for column in zip(*terms, strict=True))
    bent, detail = own.mass * bend, own.detail * widest(stage)
    work = xp.sqrt(squared := reduce(add, (x * x for x in works)))
    offset, margins = reduce(add, offsets), list(zip(offsets, works, strict=True))
    to_kink = reduce(xp.minimum, works)
    if stage.geometry.metric == "chebyshev":
        margins = [(offset, to_kink := _lead(xp, works))]
    fields = (
        bent,
        xp.abs(bent),
        xp.sqrt(squared + detail * detail) - work,
        reduce(add, (xp.maximum(x, y) - y for x, y in margins)),
        xp.maximum(detail - offset, to_kink) - to_kink,
        detail,
        reduce(add, map(xp.abs, own.parities)),
        size,
    )
    sums = [first_order, *(total(xp, x) for x in fields), creased]
    if bending:
        inner, rim = (
            fitted.CURVATURE_SHARE * bending.angle**2 + fitted.TAPER_SHARE * bending.taper**2,
            bending.taper * fitted.RIM_SHARE,
        )
        rim[1:-1] = 0.0
        shares = constant(xp, np.array([inner, rim]), padded)
        by_row = xp.sum(work, axis=2) * shares[0, :] + xp.sum(works[1], axis=2) * shares[1, :]
        sums.append(xp.sum(by_row, axis=1))
    return xp.stack(sums)
