"""A solve of which only the distance is wanted, so that a coarse level may give it."""

import threading
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from beckmann._base.arrays import Array, Host
from beckmann._base.batches import rows, take
from beckmann._base.lazy import has_size, is_lazy
from beckmann._base.machine import thread_map
from beckmann._grid.geometry import Geometry
from beckmann._problem.inputs import Layout, deliver
from beckmann._problem.options import Options
from beckmann._problem.progress import Level
from beckmann._problem.value_checks import sum_rounding
from beckmann._solve.dispatch import reporter
from beckmann._solve.pipeline import (
    UNCHECKED_CELLS,
    Setup,
    check_room,
    run,
    run_and_warn,
    set_up,
    warn_if_short,
)
from beckmann._solve.solution import Solution
from beckmann._solvers.coarse.pyramid import Base, Pyramids, pyramids_of
from beckmann._solvers.coarse.settle import Settling, base_for
from beckmann.backend._registry import Place

GROUP_CELLS = 2**19
"""On the host, pairs are settled in groups of about this many cells of the base grid."""
BASE_BYTES = 300
"""The most that settling a pair holds at once, for each cell of the base grid."""


class Settled(NamedTuple):
    """What coarse levels gave for some pairs."""

    distance: Host
    """In the user's units; NaN for a pair that needs the full solve."""
    mean_move: Host
    """The distance over the mass that has to move, in the solvers' unit, or somewhat more."""
    levels: tuple[Level, ...]


def settle_pairs(
    a: Pyramids,
    b: Pyramids,
    *,
    base: Base,
    layout: Layout,
    geometry: Geometry,
    place: Place,
    options: Options,
    cancel: threading.Event,
) -> Settled:
    """For as many images of each side, which are all plain distributions of mass."""
    settling = Settling(a, b, geometry=geometry, base=base, place=place, options=options)
    settling.run(reporter(geometry, layout, options, cancel))
    distance = settling.distance * (1.0 if options.normalizes else a.mass / 2 + b.mass / 2)
    with np.errstate(all="ignore"):
        distance[~(distance <= np.finfo(layout.dtype).max)] = np.nan
        mean_move = 2 * settling.distance / (settling.norm * geometry.unit)
    return Settled(distance=distance, mean_move=mean_move, levels=settling.levels)


def fitting_base(setup: Setup) -> Base | None:
    """The grid that pyramids start from, if coarse levels may give the answer and fit in memory."""
    base, place = base_for(setup.geometry, setup.options), setup.place
    if base is None or (cells := base.shape[0] * base.shape[1]) < UNCHECKED_CELLS:
        return base
    free = place.backend.memory(place.device)
    return base if free is None or cells * BASE_BYTES <= free else None


def check_lazy_room(a: Any, b: Any, options: Options, *, number_alone: bool) -> None:
    """Refuse Dask's arrays before they are computed, if their solve cannot fit."""
    for x in a, b:
        if is_lazy(x) and has_size(x) and x.size >= UNCHECKED_CELLS:
            blank, ndim = np.broadcast_to(np.float32(0), x.shape), options.ndim or min(x.ndim, 3)
            setup = set_up(blank, blank, replace(options, ndim=ndim, spacing=1.0, domain=None))
            if not (number_alone and fitting_base(setup)):
                check_room(setup)


def settle(setup: Setup) -> Settled | None:
    """Try the coarse levels on every item. None leaves it to the full solve, and to its errors."""
    _, _, layout, geometry, place, options = setup
    if (base := fitting_base(setup)) is None:
        return None
    backend, cancel = place.backend, threading.Event()
    size = layout.size
    if backend.on_host(place.device):
        size = max(GROUP_CELLS // (base.shape[0] * base.shape[1]), 1)
    threads = backend.threads if backend.threaded and options.callback is None else 1
    count = min(-(-layout.size // (size * threads)) * threads, layout.size)
    place = Place(backend.with_threads(max(backend.threads // count, 1)), place.device)

    def read(x: Array, batch: tuple[int, ...], items: Host) -> Pyramids:
        own, back = np.unique(_places(batch, layout)[items], return_inverse=True)
        home = layout.home.backend.xp
        with layout.home.scope():
            images = rows(home, home.reshape(x, (-1, *geometry.shape)), own)
        found = pyramids_of(images, layout=layout, base=base, place=place)
        return (
            found
            if len(own) == len(items) and (back[1:] > back[:-1]).all()
            else take(backend.xp, found, back)
        )

    def settle_group(items: Host) -> Settled | None:
        with place.scope():
            a, b = (
                read(x, batch, items) for x, batch in zip(setup[:2], layout.batches, strict=True)
            )
            allowed = np.inf if options.normalizes else sum_rounding(layout) / 2
            if not (np.abs(a.mass / b.mass - 1) <= allowed).all():
                return None
            return settle_pairs(
                a,
                b,
                base=base,
                layout=layout,
                geometry=geometry,
                place=place,
                options=options,
                cancel=cancel,
            )

    groups = thread_map(
        settle_group, np.array_split(np.arange(layout.size), count), threads, cancel
    )
    found = [group for group in groups if group is not None]
    if len(found) < count:
        return None
    distance, mean_move, levels = zip(*found, strict=True)
    return Settled(
        distance=np.concatenate(distance),
        mean_move=np.concatenate(mean_move),
        levels=max(levels, key=len),
    )


def _places(batch: tuple[int, ...], layout: Layout) -> Host:
    """For each item, its place in the flattened batch of one input."""
    places = np.arange(np.prod(batch, dtype=int)).reshape(batch)
    return (places if batch == layout.batch else np.broadcast_to(places, layout.batch)).ravel()


def distance_alone(a: Array, b: Array, options: Options, *, init: Solution | None = None) -> Any:
    """The distance as the user gets it, with a warning if the tolerance was not met."""
    if init is not None:
        return run_and_warn(a, b, options, init=init).distance
    setup = set_up(a, b, options)
    layout, settled = setup.layout, settle(setup)
    distance = np.full(layout.size, np.nan) if settled is None else settled.distance
    rest = np.flatnonzero(np.isnan(distance))
    if len(rest):
        result = run(setup if len(rest) == layout.size else _some(setup, rest))
        warn_if_short(result, options)
        distance[rest] = result.distance
    return deliver(layout, distance.reshape(layout.batch))


def _some(setup: Setup, items: Host) -> Setup:
    """The same for some items of the batch, which messages still call by their old places."""
    layout, xp = setup.layout, setup.layout.home.backend.xp
    with layout.home.scope():
        a, b = (
            take(xp, xp.reshape(x, (-1, *layout.grid)), _places(batch, layout)[items])
            for x, batch in zip(setup[:2], layout.batches, strict=True)
        )
    return setup._replace(a=a, b=b, layout=layout.part(items))
