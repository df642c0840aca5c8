"""What one call of the engine asks for: a source of mass, the options, and what is wanted."""

import copy
import math
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from beckmann._base.arrays import Array, Host
from beckmann._base.batches import pick, take
from beckmann._base.machine import thread_map
from beckmann._engine.memory import check_room
from beckmann._engine.pyramid import Base, Pyramids, pyramids_of
from beckmann._engine.result import Part, Result
from beckmann._engine.starts import FromCoarseLevel
from beckmann._grid.geometry import Geometry
from beckmann._problem.inputs import Layout, as_array, check_expansion, examine
from beckmann._problem.options import Options
from beckmann._problem.problem import Problem, prepare
from beckmann._problem.progress import Progress
from beckmann._problem.regions import with_regions
from beckmann._problem.scattered import MergedPoints
from beckmann.backend._registry import Place, owner, place_of_level, workplace


class Want(Enum):
    """What the caller needs of a solve. The less that is, the sooner the solve may end."""

    DISTANCE = auto()
    """The number alone, which a coarse level may give."""
    FIELDS = auto()
    """Also the potential, the flux and proven bounds, which need the finest grid."""
    PLAN = auto()
    """Also the transport plan, whose diagonal needs a copy of the first input."""


class Source:
    """A batch of pairs of inputs, which gives its mass at whatever level a method asks for.

    An item is one pair, and `items` always lists places in the flattened batch, rising. This base
    class has a shape but no values, which is enough to plan a solve.
    """

    merged: MergedPoints | None = None
    """If the inputs are scattered points: how they map to the cells of the problem."""

    def __init__(self, layout: Layout, geometry: Geometry | None = None) -> None:
        """`geometry` replaces the one that the options describe."""
        self.layout, self.geometry = layout, geometry

    def batches(self) -> Iterable[Host]:
        """The items, in sets that are solved together."""
        return [np.arange(self.layout.size)]

    def pyramids(self, request: "Request", items: Host, base: Base) -> list[Pyramids]:
        """The first and the second inputs of some items, summed over the blocks of `base`."""
        raise NotImplementedError

    def problem(self, request: "Request", items: Host) -> Problem:
        """The checked difference of some items' inputs, at full resolution."""
        raise NotImplementedError


class Arrays(Source):
    """Two arrays in memory, whose batches broadcast."""

    def __init__(
        self,
        a: Array,
        b: Array,
        *,
        ndim: int | None = None,
        names: tuple[str, str] = ("a", "b"),
        eps: float = 0.0,
        geometry: Geometry | None = None,
    ) -> None:
        """Check all but the values. `eps` is their rounding unit, if they were widened since."""
        inputs = list(map(as_array, names, (a, b)))
        layout = examine(inputs[0], inputs[1], ndim, names)
        check_expansion(inputs, names=" and ".join(names))
        super().__init__(replace(layout, eps=eps) if eps > layout.eps else layout, geometry)
        self.inputs = [owner(x).detach(x) for x in inputs]

    def _images(self, side: int, items: Host) -> tuple[Array, Host]:
        """One input with shape (images, *grid), and the image that each of some items has."""
        layout = self.layout
        batch = layout.batches[side]
        if batch != layout.batch:
            places = np.broadcast_to(np.arange(math.prod(batch)).reshape(batch), layout.batch)
            items = places.flat[items]
        return layout.home.backend.xp.reshape(self.inputs[side], (-1, *layout.grid)), items

    def _pyramids_of_side(self, side: int, items: Host, base: Base, place: Place) -> Pyramids:
        """An image that several items share is read only once."""
        layout = self.layout
        with layout.home.scope():
            images, places = self._images(side, items)
            distinct = items if places is items else np.unique(places)
            images = pick(layout.home.backend.xp, images, distinct)
        pyramids = pyramids_of(images, layout=layout, base=base, place=place)
        if distinct is places or np.array_equal(distinct, places):
            return pyramids
        return take(place.backend.xp, pyramids, distinct.searchsorted(places))

    def pyramids(self, request: "Request", items: Host, base: Base) -> list[Pyramids]:
        return [self._pyramids_of_side(side, items, base, request.place) for side in (0, 1)]

    def problem(self, request: "Request", items: Host) -> Problem:
        layout, (a, b) = self.layout, self.inputs
        if len(items) < layout.size:
            with layout.home.scope():
                a, b = (take(layout.home.backend.xp, *self._images(side, items)) for side in (0, 1))
            layout = layout.part(items)
        geometry, place, options = request.geometry, request.place, request.options
        check_room(layout, geometry, place, options)
        problem, a = prepare((a, b), layout, geometry, place, options)
        if request.want is Want.PLAN:  # The caller may change the original.
            request.first_input = place.backend.xp.asarray(a, copy=True)
        return with_regions(problem, a, layout)


def place_for(layout: Layout, options: Options) -> Place:
    """The backend and the device that work on a batch, with their number of threads."""
    place = workplace(layout.home, options.backend, options.device)
    place = Place(place.backend.with_threads(options.thread_count), place.device)
    return place_of_level(place, options.backend, cells=layout.size * math.prod(layout.grid))


class Request:
    """What all the methods of one call share."""

    def __init__(
        self,
        source: Source,
        options: Options,
        want: Want = Want.DISTANCE,
        *,
        init: Result | None = None,
        cancel: threading.Event | None = None,
    ) -> None:
        """`init` is an earlier result to start from. Setting `cancel` ends the work."""
        self.source, self.layout, self.want, self.init = source, source.layout, want, init
        self.cancel = cancel or threading.Event()
        self.options = options.on_grid(self.layout.grid)
        self.geometry = source.geometry or self.options.geometry_for(self.layout.grid)
        self.place = place_for(self.layout, options)
        self.unsettled: list[FromCoarseLevel] = []
        """The last states of the items that coarse levels left to the finest grid."""
        self.first_input: Array = None
        """If a plan is wanted: `a` in the unit of the problem, with shape (items, *grid)."""
        self._prepared: tuple[Host, Problem] | None = None

    def problem(self, items: Host) -> Problem:
        """The problem of some items. The source is read once, for the first that are asked for."""
        self._prepared = self._prepared or (items, self.source.problem(self, items))
        prepared, problem = self._prepared
        return problem.select(prepared.searchsorted(items))

    def report(self, progress: Progress) -> None:
        """Pass a convergence check on to the user's callback, or end cancelled work."""
        if self.cancel.is_set():
            raise CancelledError
        if self.options.callback is not None:
            shape = self.geometry.unsqueeze(progress.shape, len(self.layout.grid))
            self.options.callback(replace(progress, shape=shape))

    def in_parallel(self, method: "Method", items: Host, *, least: int, most: int) -> list[Part]:
        """Run a method on groups of at most `most` items, with a thread for each `least` items."""
        backend = self.place.backend
        # A callback stays on the caller's thread.
        threads = backend.threads if backend.threaded and self.options.callback is None else 1
        threads = min(threads, -(-len(items) // least))
        count = min(threads * -(-len(items) // (threads * most)), len(items))
        if count == 1:
            return list(method(self, items))
        share = copy.copy(self)
        share.place = Place(backend.with_threads(backend.threads // threads), self.place.device)

        def solve(group: Host) -> list[Part]:
            with share.place.scope():
                return list(method(share, group))

        groups = thread_map(solve, np.array_split(items, count), threads, self.cancel)
        return [part for group in groups for part in group]


Method = Callable[[Request, Host], Iterable[Part]]
"""A way to solve some items of a request. It answers those that it can, and leaves the others."""
Compute = Callable[..., Result]
"""The type of `compute`, for the methods that solve a smaller problem through it."""
