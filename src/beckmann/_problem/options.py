"""The settings of a solve, checked once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from beckmann._base.checks import choice, count, positive
from beckmann._base.errors import InputError
from beckmann._base.machine import default_threads
from beckmann._grid.balance import balance_of
from beckmann._grid.discretizations import BALLS, STENCILS
from beckmann._grid.geometry import Geometry
from beckmann._problem.domains import Domain, Sphere
from beckmann._problem.paper_rule import PaperRule
from beckmann._problem.progress import Progress
from beckmann._problem.terrain_of import on_domain

METHODS = ("auto", "prox-pdhg", "pdhg", "exact", "proven")

MAX_ASPECT = 1e12
"""Beyond this ratio of spacings, float64 loses the narrow axis beside the wide one."""


@dataclass(frozen=True)
class Positions:
    """The rising places of the cells of an uneven line. They stand in for a spacing."""

    values: tuple[float, ...]


Spacing = float | Sequence[float] | Positions


@dataclass(frozen=True)
class Options:
    """The keywords of `solve`, but for `init`. Its docstring describes them."""

    metric: str = "euclidean"
    spacing: Spacing = 1.0
    ndim: int | None = None
    normalize: bool | None = None
    unbalanced: float | None = None
    tol: float = 1e-3
    certify: bool = False
    backend: str = "auto"
    device: Any = None
    method: str = "auto"
    stencil: str = "centered"
    levels: int | None = None
    max_iter: int | None = None
    callback: Callable[[Progress], object] | None = None
    threads: int | None = None
    rule: PaperRule | None = None
    domain: Domain | None = None
    fit: str | None = None
    partial: bool = False

    def __post_init__(self) -> None:
        choice("metric", self.metric, BALLS)
        choice("method", self.method, METHODS)
        choice("stencil", self.stencil, STENCILS)
        if self.fit is not None:
            choice("fit", self.fit, ("pad", "resize"))
        self._set("spacing", _spacing(self.spacing))
        self._set("tol", positive("tol", self.tol, "such as 1e-3"))
        if self.unbalanced is not None:
            price = positive(
                "unbalanced", self.unbalanced, "the price of a unit of mass as a distance"
            )
            self._set("unbalanced", price)
        if self.tol >= 1:
            raise InputError(
                "`tol` is a relative error, got {tol}; use one below 1, like 1e-3", tol=self.tol
            )
        for name in ("ndim", "levels", "max_iter", "threads"):
            self._set(name, count(name, getattr(self, name)))
        if self.ndim is not None and self.ndim > 3:
            raise InputError(
                "`ndim` must be 1, 2 or 3, got {ndim}; other axes are the batch", ndim=self.ndim
            )
        for name in "normalize", "certify", "partial":
            allowed = (True, False, *[None] * (name == "normalize"))
            value = getattr(self, name)
            if not isinstance(value, bool | np.bool_ | None) or value not in allowed:
                raise TypeError(f"{name} must be True or False, got {value!r}")
        if not isinstance(self.backend, str):
            raise TypeError(f"backend must be a name such as 'numpy', got {self.backend!r}")
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function of one argument, got {self.callback!r}")

        self._check_combination()

    def _check_combination(self) -> None:
        if self.partial and (self.unbalanced is not None or self.rule is not None):
            raise InputError(
                "`partial=True` leaves the surplus free and stops by `tol=`, so it takes neither "
                "`unbalanced=` nor the paper's rule; drop one of them"
            )
        if self.rule is not None and not isinstance(self.rule, PaperRule):
            raise TypeError(f"rule must be a beckmann.PaperRule or None, got {self.rule!r}")
        if self.rule is not None and self.certify:
            raise InputError(
                "`rule` replaces `tol`, so `certify` has nothing to prove; drop one of them"
            )
        if self.rule is not None and self.method == "proven":
            raise InputError(
                "`rule` replaces `tol`, which `method='proven'` proves; drop one of them"
            )
        if self.domain is not None:
            self._check_domain()

    def _check_domain(self) -> None:
        if not isinstance(self.domain, Domain):
            raise TypeError(
                f"domain must be a beckmann.Grid, a beckmann.Sphere or None, got {self.domain!r}"
            )
        for name, unfit in {
            "`method='pdhg'`": self.method == "pdhg",
            "`stencil='forward'`": self.stencil == "forward",
            "`rule`": self.rule is not None,
            "a line with uneven positions": isinstance(self.spacing, Positions),
        }.items():
            if unfit:
                raise InputError(name + " does not work on a domain; leave one of the two out")
        if isinstance(self.domain, Sphere):
            if self.fit:
                raise InputError(
                    "`fit=` contradicts a sphere, whose cells have places; leave it out"
                )
            if self.metric != "euclidean":
                raise InputError(
                    "`metric={metric!r}` contradicts a `Sphere|sphere`, whose distances run along "
                    "great circles; leave `metric` out",
                    metric=self.metric,
                )
            if np.any(np.not_equal(self.spacing, 1.0)):  # type: ignore[arg-type]
                raise InputError(
                    "`spacing={spacing!r}` contradicts a `Sphere|sphere`, whose lat, lon and "
                    "radius give the lengths; leave `spacing` out",
                    spacing=self.spacing,
                )

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    @property
    def normalizes(self) -> bool:
        """Whether each input is scaled to unit mass."""
        by_default = self.unbalanced is None  # Masses that have a price are kept.
        return bool(by_default if self.normalize is None else self.normalize) and not self.partial

    @property
    def per_matched(self) -> bool:
        """Whether both inputs are divided by the smaller mass."""
        return bool(self.partial) and self.normalize in (None, True)

    @property
    def conserves(self) -> bool:
        """Whether all mass must move."""
        return self.unbalanced is None and not self.partial

    @property
    def keeps_masses(self) -> bool:
        """Whether the two masses may differ in the solve."""
        return not (self.conserves or self.normalizes)

    @property
    def signed(self) -> bool:
        """Whether the inputs are taken as they are, with any sign and any mass."""
        return self.unbalanced is not None and not self.normalizes

    @property
    def thread_count(self) -> int:
        """The number of threads to use: `threads`, or its default."""
        return self.threads or default_threads()

    def derived(self, **changes: object) -> "Options":
        """A copy of these options with changes that the engine makes, which need no checking."""
        other = object.__new__(Options)
        vars(other).update(vars(self), **changes)
        return other

    def on_grid(self, grid: tuple[int, ...]) -> "Options":
        """These options for a grid of this shape. The gaps of a line become its `Positions`."""
        gaps = self.spacing
        if len(grid) > 1 or not isinstance(gaps, tuple) or len(gaps) == 1:
            return self
        places = np.cumsum([0.0, *gaps])
        if len(places) != grid[0] or not np.diff(places).all():
            raise InputError(
                "`spacing` has {count} values for a line of {cells} cells; give one number, or the "
                "{gaps} gaps between the cells, none of them lost in their sum",
                count=len(gaps),
                cells=grid[0],
                gaps=grid[0] - 1,
            )
        return replace(self, spacing=Positions(tuple(places.tolist())))

    def spacing_for(self, ndim: int) -> tuple[float, ...]:
        """The spacing along each of `ndim` grid axes. For an uneven line it is the mean step."""
        if isinstance(self.spacing, Positions):
            places = self.spacing.values
            return ((places[-1] - places[0]) / (len(places) - 1) if len(places) > 1 else 1.0,)
        if not isinstance(self.spacing, Sequence):
            return (self.spacing,) * ndim
        if len(self.spacing) != ndim:
            raise InputError(
                "`spacing` has {count} values but the grid has {ndim} axes; give one number or one "
                "per grid axis`, and set ndim if there is a batch|`",
                count=len(self.spacing),
                ndim=ndim,
            )
        return tuple(self.spacing)

    def geometry_for(self, grid: tuple[int, ...]) -> Geometry:
        """The geometry of a solve on a grid of this shape."""
        geometry = _box(self.metric, self.stencil, grid, self.spacing_for(len(grid)))
        if isinstance(self.spacing, Positions) and grid != (1,):
            places = np.array(self.spacing.values)
            unit = float(np.diff(places).min())
            geometry = replace(
                geometry, unit=unit, positions=tuple(((places - places[0]) / unit).tolist())
            )
        if self.domain is not None:
            geometry = on_domain(geometry, self.domain, grid)
        if self.conserves:
            return geometry
        balance = balance_of(
            price=self.unbalanced,
            partial=self.partial,
            diameter=geometry.diameter,
            unit=geometry.unit,
        )
        return replace(geometry, balance=balance)


@lru_cache(maxsize=16)
def _box(metric: str, kind: str, grid: tuple[int, ...], given: tuple[float, ...]) -> Geometry:
    """The plain box. It is cached, so that calls share the small tables that it derives."""
    axes = tuple(k for k, n in enumerate(grid) if n > 1) or (0,)
    unit = min(given[k] for k in axes)
    spacing = tuple(given[k] / unit for k in axes)
    if max(spacing) > MAX_ASPECT:
        raise InputError(
            "`spacing` {given} differs between axes by more than {max_aspect:g} times; give every "
            "axis in the same unit",
            given=given,
            max_aspect=MAX_ASPECT,
        )
    return Geometry(
        metric=metric,
        kind=kind,
        shape=tuple(grid[k] for k in axes),
        spacing=spacing,
        unit=unit,
        axes=axes,
    )


def _spacing(value: Any) -> Spacing:
    example = "or one for each grid axis, such as (0.5, 2.0)"
    if value is None:
        return 1.0
    if isinstance(value, Positions):
        return value
    if isinstance(value, str) and value == "coords":
        raise InputError(
            "`spacing='coords'` needs inputs with coordinates, such as DataArrays, Series or what "
            "beckmann.read gives; otherwise pass a number, {example}",
            example=example,
        )
    if isinstance(value, list | tuple) or len(getattr(value, "shape", ())) == 1:
        return tuple(positive("spacing", value[k], example) for k in range(len(value)))
    return positive("spacing", value, example)


def from_keywords(keywords: Mapping[str, Any]) -> Options:
    """Check the `**options` of a public function, and refuse any that is not known."""
    for name in keywords:
        if name not in (known := Options.__match_args__):
            hint = "the ground cost is set by metric" if name == "p" else f"use {', '.join(known)}"
            raise TypeError(f"unexpected keyword argument {name!r}; {hint}")
    return Options(**keywords)
