"""Checking two inputs and subtracting them, which gives all that a solver needs of them."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from beckmann._base.arrays import Array, Host, scaled, total
from beckmann._base.batches import pick
from beckmann._grid.geometry import Geometry
from beckmann._grid.input_passes import Survey
from beckmann._problem.inputs import Layout, rounded_off, stacked
from beckmann._problem.options import Options
from beckmann._problem.value_checks import check_balance, check_values
from beckmann.backend._registry import Place

EPS = float(np.finfo(np.float64).eps)
SAFE_DECADES = 20
"""A norm within this many decades of one can be cast to float32 before it is divided out."""
DIFFERENCE_ROUNDINGS = 8
"""Fewer roundings than this lie between the inputs and a cell of `rho`."""
IGNORED_ROUNDINGS = 4
"""Masses that differ by no more than this many roundings are equal."""
NEGLIGIBLE_SURPLUS = 1e-8
"""Such a difference still counts if it is more than this share of the l1 norm of a - b."""
LARGE_INTEGER = 2.0**-9
"""Where floats are this far apart, integer inputs are subtracted exactly."""
CLOSE_MASSES = 0.25
"""Masses within this share of each other are subtracted before they are scaled."""


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A batch of problems on one grid. The user's scaled a - b is `rho` times `weight`.

    The host arrays have shape (batch,) unless they say otherwise, and are in the unit of `rho`.
    """

    place: Place
    geometry: Geometry
    rho: Array
    """The density, in the widest float of the device, with shape (batch, *grid)."""
    weight: Host
    """The user's mass for one unit of `rho`."""
    norm: Host
    """The l1 norm of `rho`. It is zero where the inputs are equal."""
    nets: Host
    """The sum of `rho` in each region, where that is more than rounding: shape (batch, regions)."""
    noise: Host
    """A bound on the l1 norm of the rounding error in `rho`."""
    net_noise: Host
    """A bound on the error of `nets`."""
    support: Host
    """The numbers of cells that give mass and that take it, with shape (batch, 2)."""

    @property
    def size(self) -> int:
        """The number of items."""
        return len(self.norm)

    @property
    def surplus_cost(self) -> Host:
        """What the free surplus of a partial match adds to a solver's objective. Shape (batch,)."""
        return self.geometry.balance.surplus_cost(self.nets, self.geometry.limits)

    @property
    def moves_nothing(self) -> Host:
        """Whether each item is solved without any transport. Booleans, shape (batch,)."""
        geometry = self.geometry
        is_covered = geometry.balance.is_covered(self.support)
        return (self.norm == 0) | geometry.forbids_transport | is_covered

    def in_user_units(self, cost: Host) -> Host:
        """The user's distance for a solver's objective `cost`. Both have shape (batch,)."""
        geometry = self.geometry
        return geometry.balance.distance(
            cost, nets=self.nets, limits=geometry.limits, unit=geometry.unit, weight=self.weight
        )

    def select(self, items: Host) -> "Problem":
        """The problem of some items, whose indices are given in increasing order."""
        if len(items) == self.size:
            return self
        rho = pick(self.place.backend.xp, self.rho, items)
        host = {
            name: getattr(self, name)[items]
            for name in ("weight", "norm", "nets", "noise", "net_noise", "support")
        }
        return replace(self, rho=rho, **host)

    def entries(self, item: int) -> tuple[Host, Host]:
        """The flat indices and values of one item's cells that are not zero, on the host."""
        xp, download = self.place.backend.xp, self.place.download
        flat = xp.reshape(self.rho[item, ...], (-1,))
        (cells,) = xp.nonzero(flat != 0)
        return download(cells).astype(np.intp), download(xp.take(flat, cells))

    def on_host(self, item: int) -> Host:
        """One item of `rho` on the host. Shape (cells,)."""
        return self.place.download(self.rho[item, ...]).ravel()

    def density(self, dtype: Any) -> Array:
        """`rho` scaled to unit l1 norm, in `dtype`. The iterations never see the user's scale."""
        xp = self.place.backend.xp
        if np.abs(np.log10(self.norm)).max() < SAFE_DECADES:
            return scaled(xp, xp.astype(self.rho, dtype, copy=False), 1.0 / self.norm)
        return xp.astype(scaled(xp, self.rho, 1.0 / self.norm), dtype, copy=False)


def prepare(
    given: tuple[Array, Array], layout: Layout, geometry: Geometry, place: Place, options: Options
) -> tuple[Problem, Array]:
    """Check the values of the two `given` inputs, scale them, and subtract them.

    Returns:
        The problem, and the first input in the unit of its `rho`, with shape (batch, *grid).
    """
    backend = place.backend
    a, b = (geometry.weighted(stacked(layout, x, place, geometry.shape), place) for x in given)
    wide = backend.widest_float(place.device)
    info = backend.xp.finfo(wide)
    survey = Survey.of(backend.fetch(backend.survey(a, b, wide)))
    for argument, summary in enumerate((survey.a, survey.b)):
        check_values(summary, partial(layout.label, argument), signed=options.signed)

    # Powers of two bring extreme values to where their sums and ratios are safe, and round nothing.
    largest = np.stack([survey.a.largest, survey.b.largest], axis=1)
    exponents = np.frexp(
        largest.max(axis=1)[:, None] + [0, 0] if options.keeps_masses else largest
    )[1]
    exponents[np.abs(exponents) < math.log2(info.max) / 4] = 0
    if exponents.any():
        a, b = (_shift(place, x, -e, wide) for x, e in zip((a, b), exponents.T, strict=True))
        survey = Survey.of(backend.fetch(backend.survey(a, b, wide)))

    scaling = _scaling(survey, exponents, layout, options)
    factors = (place.send(x, wide) for x in (scaling.ratio, scaling.excess))
    rho, sums = backend.difference(a, b, *factors)
    norm, gives, takes = backend.fetch(sums).T
    # One input is a multiple of the other, to within its own rounding.
    rescaled = (scaling.ratio != 1) | (scaling.excess != 0)
    equal_below = np.where(rescaled, IGNORED_ROUNDINGS * EPS * survey.a.mass, 0.0)
    surplus, ignored = survey.surplus, scaling.ignored
    large = largest.max() * float(info.eps) > LARGE_INTEGER and not exponents.any()
    lost = rounded_off(layout, given, place, geometry.shape) if large else None
    if lost is not None:
        rho, equal_below = rho + geometry.weighted(lost, place), 0 * equal_below
    stray = ignored + EPS * scaling.rounded  # About the net mass that rounding may have left.
    if (is_visible := (lost is not None) | (stray > NEGLIGIBLE_SURPLUS * norm)).any():
        # The inputs are so close that what is left of their net mass shows.
        surplus, ignored = backend.fetch(total(backend.xp, rho)), ignored * ~is_visible
        excess = 0 * surplus if options.keeps_masses else surplus * is_visible / survey.b.mass
        rho, sums = backend.difference(rho, b, *(place.send(x, wide) for x in (0 * excess, excess)))
        norm, gives, takes = backend.fetch(sums).T
    noise = DIFFERENCE_ROUNDINGS * float(info.eps) * (norm + scaling.rounded) + ignored
    tiny = norm < DIFFERENCE_ROUNDINGS * float(info.smallest_normal)
    problem = Problem(
        place=place,
        geometry=geometry,
        rho=rho,
        weight=scaling.weight,
        norm=np.where((norm <= noise + equal_below) | tiny, 0.0, norm),
        nets=np.where(options.keeps_masses & (np.abs(surplus) > noise), surplus, 0.0)[:, None],
        noise=noise,
        # Its own rounding, and as much that is ignored.
        net_noise=2 * noise * options.keeps_masses,
        support=np.stack([gives, takes], axis=1),
    )
    return problem, a


class _Scaling(NamedTuple):
    """The user's scaled a - b is weight * (a - ratio b - excess b). Each has shape (batch,)."""

    weight: Host
    ratio: Host
    excess: Host
    rounded: Host
    """The mass that is multiplied before the subtraction, and so rounded."""
    ignored: Host
    """The difference of mass that is taken for rounding."""


def _scaling(survey: Survey, exponents: Host, layout: Layout, options: Options) -> _Scaling:
    """How to scale the inputs, which were divided by 2 ** `exponents` before their `survey`."""
    if options.keeps_masses:
        with np.errstate(over="ignore"):
            weight, zero = np.ldexp(1.0, exponents[:, 0]), np.zeros(len(exponents))
        if options.per_matched:
            weight = 1 / np.minimum(survey.a.mass, survey.b.mass)
        return _Scaling(weight=weight, ratio=zero + 1, excess=zero, rounded=zero, ignored=zero)
    mass_a, mass_b, surplus = survey.a.mass, survey.b.mass, survey.surplus
    weight = 1.0 / mass_a
    if not options.normalizes:
        with np.errstate(over="ignore"):
            masses = np.ldexp(np.stack([mass_a, mass_b], axis=1), exponents)
        check_balance(masses, layout)
        weight = (masses[:, 0] / 2 + masses[:, 1] / 2) / mass_a
    # Between close masses, a - b comes first: it is exact where the inputs are nearly equal.
    close = np.abs(surplus) < CLOSE_MASSES * mass_b
    differ = np.abs(surplus) > IGNORED_ROUNDINGS * EPS * mass_b
    return _Scaling(
        weight=weight,
        ratio=np.where(close, 1.0, mass_a / mass_b),
        excess=np.where(close & differ, surplus / mass_b, 0.0),
        rounded=np.where(close, np.abs(surplus), mass_a),
        ignored=np.where(differ, 0.0, np.abs(surplus)),
    )


def _shift(place: Place, x: Array, exponent: Host, dtype: Any) -> Array:
    """Multiply each item of `x` by 2 ** exponent, in two steps since that may be out of range."""
    xp = place.backend.xp
    x = xp.astype(x, dtype)
    half = exponent // 2
    return scaled(xp, scaled(xp, x, np.ldexp(1.0, half)), np.ldexp(1.0, exponent - half))
