"""From two arrays to the one thing that a solver needs: the difference of their scaled masses."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from beckmann._arrays import Array, Host, constant, indices, per_item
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
        xp = self.place.backend.xp
        if items[-1] - items[0] + 1 == len(items):
            rho = self.rho[int(items[0]) : int(items[-1]) + 1, ...]
        else:
            rho = xp.take(self.rho, indices(xp, items, self.rho), axis=0)
        host = {name: getattr(self, name)[items] for name in ("weight", "norm", "noise", "support")}
        return replace(self, rho=rho, **host)

    def density(self, dtype: Any) -> Array:
        """`rho` with unit l1 norm: the iterations never see the user's scale."""
        xp = self.place.backend.xp
        if np.abs(np.log10(self.norm)).max() < 20:  # In range, so the cheaper order is safe.
            return scaled(self.place, xp.astype(self.rho, dtype, copy=False), 1.0 / self.norm)
        return xp.astype(scaled(self.place, self.rho, 1.0 / self.norm), dtype, copy=False)


def scaled(place: Place, x: Array, factor: Host) -> Array:
    """`x` times a host number per item."""
    xp = place.backend.xp
    return x * per_item(xp, constant(xp, factor, x), x)


def prepare(
    a: Array, b: Array, layout: Layout, geometry: Geometry, place: Place, options: Options
) -> Problem:
    """Check the values of two stacked inputs and subtract them."""
    backend = place.backend
    wide = backend.widest_float(place.device)
    info = backend.xp.finfo(wide)
    found = backend.fetch(backend.survey(a, b, wide))
    for argument in (0, 1):
        check_values(found[:, 3 * argument :], partial(layout.label, argument))

    # Powers of two bring extreme values to where their sums and ratios are safe, and round nothing.
    exponents = np.frexp(np.maximum(-found[:, [0, 3]], found[:, [1, 4]]))[1]
    exponents[np.abs(exponents) < math.log2(info.max) / 4] = 0
    if exponents.any():
        a, b = (_shift(place, x, -e, wide) for x, e in zip((a, b), exponents.T, strict=True))
        found = backend.fetch(backend.survey(a, b, wide))
    mass_a, mass_b, surplus = found[:, 2], found[:, 5], found[:, 6]
    if options.normalizes:
        weight = 1.0 / mass_a
    else:
        with np.errstate(over="ignore"):
            masses = np.ldexp(found[:, [2, 5]], exponents)
        check_balance(masses, layout)
        weight = (masses[:, 0] / 2 + masses[:, 1] / 2) / mass_a

    # Between close masses, a - b comes first: it is exact where the inputs are nearly equal.
    close = np.abs(surplus) < 0.25 * mass_b
    ratio = np.where(close, 1.0, mass_a / mass_b)
    excess = np.where(close & (np.abs(surplus) > 4 * EPS * mass_b), surplus / mass_b, 0.0)
    rho, sums = backend.difference(a, b, place.send(ratio, wide), place.send(excess, wide))
    found = backend.fetch(sums)
    norm = found[:, 0]
    noise = 8 * float(info.eps) * np.where(close, norm + np.abs(surplus), mass_a) + 4 * EPS * mass_a
    # One input is a multiple of the other, or their difference is too small to scale up.
    rounding = ((ratio != 1) | (excess != 0)) & (norm <= noise)
    norm[rounding | (norm < 8 * float(info.smallest_normal))] = 0.0
    return Problem(place, geometry, rho, weight, norm, noise, found[:, 1:])


def _shift(place: Place, x: Array, exponent: Host, dtype: Any) -> Array:
    """x * 2 ** exponent, in two steps since the factor itself may be out of range."""
    x = place.backend.xp.astype(x, dtype)
    half = exponent // 2
    return scaled(place, scaled(place, x, np.ldexp(1.0, half)), np.ldexp(1.0, exponent - half))
