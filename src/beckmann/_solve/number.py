"""The one route to the distances of some pairs: coarse levels first, then the full solve."""

import math
import threading
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from beckmann._base.arrays import Array, Host
from beckmann._base.batches import rows, take
from beckmann._base.lazy import has_size, is_lazy
from beckmann._problem.inputs import deliver
from beckmann._problem.options import Options
from beckmann._problem.progress import Level
from beckmann._problem.value_checks import sum_rounding
from beckmann._solve import pipeline
from beckmann._solve.pipeline import UNCHECKED_CELLS, Setup, check_room, set_up
from beckmann._solve.result import Result
from beckmann._solve.solution import Solution
from beckmann._solvers.coarse.pyramid import Base, Pyramids, difference, pyramids_of
from beckmann._solvers.coarse.settle import Settled, base_for, settle
from beckmann._solvers.coarse.unsettled import Unsettled
from beckmann.backend._registry import Place

GROUP_CELLS = 2**19
"""On the host, pairs are settled in groups of about this many cells of the base grid."""
BASE_BYTES = {2: 300, 3: 600}
"""By the number of axes: the most that settling a pair holds at once, for each base cell."""


class Pairs:
    """The items of two inputs whose batches broadcast."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    def _images(self, side: int, items: Host) -> tuple[Array, Host]:
        """One input along one batch axis, and the places of some items there."""
        layout, x = self.setup.layout, self.setup[side]
        batch = layout.batches[side]
        if batch != layout.batch:
            places = np.broadcast_to(np.arange(math.prod(batch)).reshape(batch), layout.batch)
            items = places.flat[items]
        return layout.home.backend.xp.reshape(x, (-1, *layout.grid)), items

    def pyramids(self, side: int, items: Host, *, base: Base, place: Place) -> Pyramids:
        """Those of some items on one side. Each image is read once."""
        layout = self.setup.layout
        with layout.home.scope():
            images, places = self._images(side, items)
            distinct = items if places is items else np.unique(places)
            images = rows(layout.home.backend.xp, images, distinct)
        found = pyramids_of(images, layout=layout, base=base, place=place)
        if distinct is places or np.array_equal(distinct, places):
            return found
        return take(place.backend.xp, found, distinct.searchsorted(places))

    def part(self, items: Host) -> Setup:
        """The full solve of some items, which messages still call by their old places."""
        layout = self.setup.layout
        if len(items) == layout.size:
            return self.setup
        with layout.home.scope():
            a, b = (take(layout.home.backend.xp, *self._images(side, items)) for side in (0, 1))
        return self.setup._replace(a=a, b=b, layout=layout.part(items))


@dataclass(frozen=True, kw_only=True)
class Distances:
    """The answers for some pairs, over their flattened batch."""

    values: Host
    converged: Host
    settled: list[Settled]
    """What coarse levels gave, for each group of pairs that they were tried on."""
    result: Result | None
    """The full solve of the other pairs, if there are any."""

    @property
    def levels(self) -> tuple[Level, ...]:
        """Those of the full solve, or else the most that a pair was settled on."""
        if self.result is not None and self.result.levels:
            return self.result.levels
        return max((own.levels for own in self.settled), key=len, default=())


def distances(
    pairs: Pairs,
    *,
    finest: bool = False,
    plans: bool = False,
    cancel: threading.Event | None = None,
) -> Distances:
    """Each pair ends on the first level that settles it, unless the `finest` is asked for."""
    size, cancel = pairs.setup.layout.size, cancel or threading.Event()
    base = None if finest else fitting_base(pairs.setup)
    groups = [] if base is None else _on_coarse_levels(pairs, base, cancel)
    settled = [own for own, _ in groups]
    values = np.concatenate([own.distance for own in settled] or [np.full(size, np.nan)])
    converged, result = np.ones(size, dtype=bool), None
    if len(rest := np.flatnonzero(np.isnan(values))):
        init = [x._replace(items=rest.searchsorted(x.items)) for _, own in groups for x in own]
        result = pipeline.run(pairs.part(rest), init=init, plans=plans, cancel=cancel)
        values[rest], converged[rest] = result.distance, result.converged
    return Distances(values=values, converged=converged, settled=settled, result=result)


def _on_coarse_levels(
    pairs: Pairs, base: Base, cancel: threading.Event
) -> list[tuple[Settled, list[Unsettled]]]:
    """Pairs with bad values are left to the full solve, and to its errors."""
    _, _, layout, geometry, place, options = pairs.setup
    dispatch, ndim = pairs.setup.dispatch(cancel), len(layout.grid)

    def settle_group(items: Host, place: Place) -> tuple[Settled, list[Unsettled]]:
        with place.scope(), np.errstate(invalid="ignore", over="ignore"):
            a, b = (pairs.pyramids(side, items, base=base, place=place) for side in (0, 1))
            both, mass_b = difference(place.backend.xp, a, b), b.mass
            del a, b
            (distance, mean_move, levels), unsettled = settle(
                both, options, base=base, place=place, report=dispatch.report
            )
            if not options.normalizes:
                equal = np.abs(both.mass / mass_b - 1) <= sum_rounding(layout) / 2
                distance = np.where(equal, distance * (both.mass / 2 + mass_b / 2), np.nan)
        settled = Settled(
            distance=np.where(distance <= np.finfo(layout.dtype).max, distance, np.nan),
            mean_move=mean_move,
            levels=tuple(replace(x, shape=geometry.unsqueeze(x.shape, ndim)) for x in levels),
        )
        return settled, [own._replace(items=items[own.items]) for own in unsettled]

    most = max(GROUP_CELLS // base.cells, 1) if place.backend.on_host(place.device) else layout.size
    return dispatch.in_groups(settle_group, np.arange(layout.size), place, chunk=1, most=most)


def distance_alone(a: Array, b: Array, options: Options, *, init: Solution | None = None) -> Any:
    """The distance as the user gets it, with a warning if the tolerance was not met."""
    if init is not None:
        return pipeline.run_and_warn(a, b, options, init=init).distance
    setup = set_up(a, b, options)
    found = distances(Pairs(setup))
    pipeline.warn_if_short(found.result)
    return deliver(setup.layout, found.values.reshape(setup.layout.batch))


def fitting_base(setup: Setup) -> Base | None:
    """The grid that pyramids start from, if coarse levels may give the answer and fit in memory."""
    base, place = base_for(setup.geometry, setup.options), setup.place
    if base is None or base.cells < UNCHECKED_CELLS:
        return base
    free = place.backend.memory(place.device)
    return base if free is None or base.cells * BASE_BYTES[len(base.coarse.shape)] <= free else None


def check_lazy_room(a: Any, b: Any, options: Options, *, number_alone: bool) -> None:
    """Refuse Dask's arrays before they are computed, if their solve cannot fit."""
    for x in a, b:
        if is_lazy(x) and has_size(x) and x.size >= UNCHECKED_CELLS:
            blank, ndim = np.broadcast_to(np.float32(0), x.shape), options.ndim or min(x.ndim, 3)
            setup = set_up(blank, blank, replace(options, ndim=ndim, spacing=1.0, domain=None))
            if not (number_alone and fitting_base(setup)):
                check_room(setup)
