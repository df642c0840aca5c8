"""From two arrays to the one thing that a solver needs: the difference of their scaled masses."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from beckmann._arrays import Array, Host, scaled
from beckmann._batches import rows
from beckmann._geometry import Geometry
from beckmann._inputs import Layout
from beckmann._options import Options
from beckmann._registry import Place
from beckmann._values import check_balance, check_values

EPS = float(np.finfo(np.float64).eps)


@dataclass(frozen=True)
class Problem:
    """A batch of problems on one grid. The user's scaled a - b is `rho` times `weight`."""

    place: Place
    geometry: Geometry
    rho: Array
    """In the widest float of the device."""
    weight: Host
    norm: Host
    """The l1 norm of `rho`; zero where the inputs are equal."""
    net: Host
    """The sum of `rho`, where that is more than rounding."""
    noise: Host
    """A bound on the l1 norm of the rounding error in `rho`."""
    support: Host
    """The numbers of cells that give mass and that take it, with shape (batch, 2)."""

    @property
    def size(self) -> int:
        """The number of items."""
        return len(self.norm)

    def select(self, items: Host) -> "Problem":
        """Some items, given in increasing order."""
        if len(items) == self.size:
            return self
        rho = rows(self.place.backend.xp, self.rho, items)
        host = {
            name: getattr(self, name)[items]
            for name in ("weight", "norm", "net", "noise", "support")
        }
        return replace(self, rho=rho, **host)

    def entries(self, item: int) -> tuple[Host, Host]:
        """The flat indices and values of one item's cells that are not zero, on the host."""
        backend = self.place.backend
        flat = backend.xp.reshape(self.rho[item, ...], (-1,))
        (cells,) = backend.xp.nonzero(flat)
        return backend.fetch(cells).astype(np.intp), backend.fetch(backend.xp.take(flat, cells))

    def density(self, dtype: Any) -> Array:
        """`rho` with unit l1 norm: the iterations never see the user's scale."""
        xp = self.place.backend.xp
        if np.abs(np.log10(self.norm)).max() < 20:  # In range, so the cheaper order is safe.
            return scaled(xp, xp.astype(self.rho, dtype, copy=False), 1.0 / self.norm)
        return xp.astype(scaled(xp, self.rho, 1.0 / self.norm), dtype, copy=False)


def prepare(
    a: Array, b: Array, layout: Layout, geometry: Geometry, place: Place, options: Options
) -> tuple[Problem, Array]:
    """Check the values of two stacked inputs and subtract them. Also gives a, in `rho`'s unit."""
    backend = place.backend
    wide = backend.widest_float(place.device)
    info = backend.xp.finfo(wide)
    found = backend.fetch(backend.survey(a, b, wide))
    for argument in (0, 1):
        check_values(found[:, 3 * argument :], partial(layout.label, argument), options.signed)

    # Powers of two bring extreme values to where their sums and ratios are safe, and round nothing.
    largest = np.maximum(-found[:, [0, 3]], found[:, [1, 4]])
    exponents = np.frexp(largest.max(axis=1)[:, None] + [0, 0] if options.signed else largest)[1]
    exponents[np.abs(exponents) < math.log2(info.max) / 4] = 0
    if exponents.any():
        a, b = (_shift(place, x, -e, wide) for x, e in zip((a, b), exponents.T, strict=True))
        found = backend.fetch(backend.survey(a, b, wide))

    scaling = (
        _as_given(found, exponents)
        if options.signed
        else _to_equal_mass(found, exponents, layout, options)
    )
    factors = (place.send(x, wide) for x in (scaling.ratio, scaling.excess))
    rho, sums = backend.difference(a, b, *factors)
    sums = backend.fetch(sums)
    norm = sums[:, 0]
    noise = 8 * float(info.eps) * (norm + scaling.rounded) + scaling.ignored
    # One input is a multiple of the other, or their difference is too small to scale up.
    rescaled = (scaling.ratio != 1) | (scaling.excess != 0)
    norm[(rescaled & (norm <= noise)) | (norm < 8 * float(info.smallest_normal))] = 0.0
    net = np.where(options.signed & (np.abs(found[:, 6]) > noise), found[:, 6], 0.0)
    return Problem(place, geometry, rho, scaling.weight, norm, net, noise, sums[:, 1:]), a


class _Scaling(NamedTuple):
    """The user's scaled a - b is weight * (a - ratio b - excess b)."""

    weight: Host
    ratio: Host
    excess: Host
    rounded: Host
    """The mass that is multiplied before the subtraction, and so rounded."""
    ignored: Host
    """The difference of mass that is taken for rounding."""


def _as_given(found: Host, exponents: Host) -> _Scaling:
    zero = np.zeros(len(found))
    with np.errstate(over="ignore"):
        return _Scaling(np.ldexp(1.0, exponents[:, 0]), zero + 1, zero, zero, zero)


def _to_equal_mass(found: Host, exponents: Host, layout: Layout, options: Options) -> _Scaling:
    mass_a, mass_b, surplus = found[:, 2], found[:, 5], found[:, 6]
    weight = 1.0 / mass_a
    if not options.normalizes:
        with np.errstate(over="ignore"):
            masses = np.ldexp(found[:, [2, 5]], exponents)
        check_balance(masses, layout)
        weight = (masses[:, 0] / 2 + masses[:, 1] / 2) / mass_a
    # Between close masses, a - b comes first: it is exact where the inputs are nearly equal.
    close, ignored = np.abs(surplus) < 0.25 * mass_b, 4 * EPS * mass_b
    ratio = np.where(close, 1.0, mass_a / mass_b)
    excess = np.where(close & (np.abs(surplus) > ignored), surplus / mass_b, 0.0)
    return _Scaling(
        weight, ratio, excess, np.where(close, np.abs(surplus), mass_a), 4 * EPS * mass_a
    )


def _shift(place: Place, x: Array, exponent: Host, dtype: Any) -> Array:
    """x * 2 ** exponent, in two steps since the factor itself may be out of range."""
    xp = place.backend.xp
    x = xp.astype(x, dtype)
    half = exponent // 2
    return scaled(xp, scaled(xp, x, np.ldexp(1.0, half)), np.ldexp(1.0, exponent - half))
