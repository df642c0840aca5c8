"""The estimates of the two errors that `tol` covers: the solver's, and that of a coarse level.

The solver's error comes from the sums of one sweep. Its formula is `estimate` in
`backend/_control.py`, where backends can compile it, and `margins_of` supplies its weights.

A coarse level predicts the finest level's value from its potential and from the `Moments` that its
blocks of cells hide. The error of that prediction is a weighted sum of `coarsening_terms`.

Every weight is in `_base/fitted.py`. Grids have shape (items, *grid), and host arrays (items,).
"""

from functools import partial, reduce
from operator import add
from typing import Protocol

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
    """The estimates need this much of the level that a solver works on."""

    @property
    def backend(self) -> Backend: ...
    @property
    def geometry(self) -> Geometry: ...
    @property
    def stencil(self) -> Stencil: ...


def margins_of(stencil: Stencil) -> Margins:
    """Return the weights and sizes with which the solver's error is estimated on a stencil."""
    prices = stencil.balance.prices
    slack = fitted.SEPARABLE_WEIGHT if stencil.separable else fitted.SLACK_WEIGHT
    return Margins(
        cells=stencil.cells,
        cross_section=stencil.cells / max(stencil.shape),
        least=float(stencil.least),
        most_flux=float(max(stencil.spacing + prices)),
        gap=fitted.GAP_MARGIN,
        slack=slack + fitted.THIN_WEIGHT / (min(stencil.shape) + fitted.THIN_OFFSET),
        line=fitted.LINE_WEIGHT,
        cross=fitted.CROSS_MARGIN + fitted.CLIPPING_MARGIN * len(prices),
    )


def estimate(stencil: Stencil, sums: Host, step: Host) -> Estimate:
    """Estimate the distance and its error from a sweep's sums at `step`, of shape (items, 5)."""
    return control.estimate(margins_of(stencil), sums.T, step)


def least_error(value: Host, *, detail: Host, width: float) -> Host:
    """Return a lower bound on the error that `extrapolated` would give, without a potential.

    `value` is the level's distance, `detail` the sum of its `Moments.detail`, and `width` the
    longest side of its cells. The bound is in the unit of `value`.
    """
    return fitted.COARSENING_WEIGHTS["detail"] * (np.hypot(value, detail * width) - value)


def extrapolated(
    stage: Stage, moments: Field, final: tuple[Field, Array, Host], *, value: Host, norm: Host
) -> tuple[Host, Host]:
    """Return what the finest level would add to a coarse level's value, and the error of that.

    `moments` are the level's flat `Moments` of a - b. `final` is the solver's z, potential and step
    for the density (a - b) / `norm`. The `value` and its correction are in the mass of a - b times
    a length. The error is relative to their sum.
    """
    correction, terms = coarsening_terms(stage, moments, final, value=value, norm=norm)
    return correction, reduce(add, (fitted.COARSENING_WEIGHTS[k] * x for k, x in terms.items()))


def coarsening_terms(
    stage: Stage, moments: Field, final: tuple[Field, Array, Host], *, value: Host, norm: Host
) -> tuple[Host, dict[str, Host]]:
    """Return the correction of `extrapolated`, and each term of its error by its weight's name.

    The correction pairs the potential's gradient with the blocks' dipoles. It also pairs the
    potential's Laplacian, over 24, with their masses, which fill the blocks and are not points.
    """
    (z, potential, step), xp = final, stage.backend.xp
    # The sums are taken in the flux's own unit, where nothing underflows.
    unit = step * norm
    factor = per_item(xp, constant(xp, 1 / unit, potential), potential)
    scaled = Moments.of(tuple(xp.astype(x, potential.dtype, copy=False) * factor for x in moments))
    sums = _potential_sums(stage, potential, scaled) | _flux_sums(stage, z, scaled)
    terms = dict(zip(sums, stage.backend.fetch(xp.stack(list(sums.values()))) * unit, strict=True))
    dipoles, twelfth = terms.pop("dipoles"), terms.pop("laplacian") / 12
    # The dipoles of smooth masses earn minus this twelfth. What remains is a pattern's doing.
    terms["aliasing"] = np.minimum(np.abs(dipoles + twelfth), np.abs(twelfth))
    if stage.stencil.separable:
        # Only stripes have all their detail at kinks, so it counts by its share of the whole.
        terms["kinks"] *= terms["kinks"] / (terms.pop("all detail") + TINY)
    correction = dipoles + twelfth / 2
    size = np.abs(value + correction) + TINY
    return correction, {name: term / size for name, term in terms.items()}


def _potential_sums(stage: Stage, potential: Array, moments: Moments) -> dict[str, Array]:
    """Pair the moments with the potential's first and second differences, summed over the grid."""
    xp, axes, size = stage.backend.xp, grid_axes(potential), abs(moments.mass)
    dipoles = laplacian = creases = 0
    for axis, dipole, wraps in zip(axes, moments.dipoles, stage.geometry.periodic, strict=True):
        first, last = cut(potential, axis, 0, 1), cut(potential, axis, -1, None)
        rises = cut(potential, axis, 1, None) - cut(potential, axis, 0, -1)
        # A block on a border has one slope only, which is taken to go on beyond it.
        before = first - last if wraps else cut(rises, axis, 0, 1)
        after = before if wraps else cut(rises, axis, -1, None)
        ahead, behind = xp.concat([rises, after], axis=axis), xp.concat([before, rises], axis=axis)
        bend = ahead - behind
        dipoles += total(xp, dipole * (ahead + behind)) / 2
        laplacian += total(xp, moments.mass * bend)
        # Errors add up along a row, and in squares from row to row.
        rows = xp.sum(size * abs(bend), axis=tuple(k for k in axes if k != axis))
        creases += xp.sqrt(xp.sum(rows * rows, axis=1))
    return {"dipoles": dipoles, "laplacian": laplacian, "creases": creases}


def _flux_sums(stage: Stage, z: Field, moments: Moments) -> dict[str, Array]:
    """Compare the work that each block hides with the flux's work there, summed over the grid."""
    xp, stencil, metric = stage.backend.xp, stage.stencil, stage.geometry.metric
    mass, bending = moments.mass, stage.geometry.bending(stencil)
    widths: list[Array] = list(stencil.spacing)
    widest = max(widths)
    if bending:
        widest = max(widths[0], widths[1] * float(bending.widths.max()))
        widths[1] = along(xp, constant(xp, bending.widths * widths[1], mass), 1, mass.ndim)
    # Along each axis: the flux's work in each block, and the work of centring the block's mass.
    crossings, works, shifts = stencil.crossings(xp, stencil.shrink(xp, z)), [], []
    for axis, dipole, width in zip(grid_axes(mass), moments.dipoles, widths, strict=True):
        passing = abs(crossings[axis - 1][1])
        works.append((cut(passing, axis, 1, None) + cut(passing, axis, 0, -1)) * (width / 2))
        shifts.append(abs(dipole) * width)
    squared, shift = reduce(add, (x * x for x in works)), reduce(add, shifts)
    detail = moments.detail * widest
    if metric == "chebyshev":  # A dipole need only change the axis on which the flux is largest.
        reversal = _excess(xp, shift, _lead(xp, works))
    else:
        reversal = reduce(add, map(partial(_excess, xp), shifts, works))
    fields = {
        "detail": xp.sqrt(squared + detail * detail) - xp.sqrt(squared),
        f"reversal {metric}": reversal,
    }
    if stencil.separable:
        fields["kinks"] = _excess(xp, detail - shift, reduce(xp.minimum, works))
        fields["all detail"] = detail
    else:
        fields[f"checkerboards {len(widths)}D"] = reduce(add, map(abs, moments.parities)) * widest
    if bending:
        outer_taper = bending.taper.copy()
        outer_taper[1:-1] = 0.0
        fields["rim"] = works[1] * along(xp, constant(xp, outer_taper, mass), 1, mass.ndim)
    return {name: total(xp, field) for name, field in fields.items()}


def _excess(xp: Namespace, x: Array, limit: Array) -> Array:
    """Return by how much x exceeds a limit, or zero."""
    return xp.maximum(x, limit) - limit


def _lead(xp: Namespace, values: list[Array]) -> Array:
    """Return by how much the largest of two or three values exceeds the next."""
    first, second, *others = values
    for x in others:
        first, second = xp.maximum(first, second), xp.maximum(xp.minimum(first, second), x)
    return xp.abs(first - second)


def flux_agrees(
    stage: Stage, undelivered: Array, *, potential: Array, value: Host, tol: float
) -> Host:
    """Return whether the flux of an iterate bears out its `value`. Booleans, shape (items,).

    This test rests on no fitted weight. The estimates assume an accurate linear solve, and where
    rounding has spoilt that, the iteration can come to rest while mass is left undelivered.

    The value may be too low by what it costs to move the `undelivered` mass. It may be too high by
    what the potential earns on that mass, for which no flux has paid. Both arrays have shape
    (items, *grid), and belong to densities of unit l1 norm.
    """
    xp, stencil = stage.backend.xp, stage.stencil
    sums = stage.geometry.rough_cost(xp, stencil, undelivered), total(xp, potential * undelivered)
    discrepancy = np.abs(stage.backend.fetch(xp.stack(sums))).sum(axis=0)
    return discrepancy <= fitted.DISCREPANCY * tol * np.maximum(value, stencil.least)
