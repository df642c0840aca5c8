"""Pictures of a solution."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from beckmann._base.arrays import Host
from beckmann._base.errors import require
from beckmann._base.text import printable
from beckmann._engine.result import Result
from beckmann._engine.solution import Solution, result_of
from beckmann._plot.axes import Ruler, has_spacing, rulers, sphere_axes, with_unit
from beckmann._plot.images import WALL_COLOUR, draw_images
from beckmann._problem.domains import Sphere
from beckmann._raster.placement import Placement
from beckmann._raster.raster import Raster
from beckmann._raster.units import EARTH_RADIUS

CURVES_INCHES = 7
"""The width of a line's figure."""
NAME_LENGTH = 60
"""The characters of an input's name that fit there."""


def plot(solution: Solution, *, item: Any = None, unit: str = "", figure: Any = None) -> Any:
    """Draw a - b with the flux over it, and the potential. Arrows run from `a` to `b`.

    An image is drawn with its first row on top, in the unit of `spacing`. A volume gets three
    slices through the middle of the difference, and a line gets curves. Walls are grey. A
    `Sphere` is drawn as a map with north up. Inputs with names and coordinates lend them to the
    title and the axes.

    Args:
        solution: What `solve` returned.
        item: Which item of a batch to draw: an index, or a tuple of them.
        unit: The name of the unit of `spacing`, for the labels.
        figure: An empty Matplotlib figure to draw in. By default a new one from pyplot.

    Returns:
        The figure.
    """
    result = result_of(solution)
    index = result.index(item)
    if figure is None:
        figure = require("matplotlib.pyplot", "plot", "plotting").figure()
    names, axes, own_unit = result.caption
    return draw(figure, result, index, axes, unit or own_unit, names)


def caption_of(
    result: Result, inputs: Sequence[Any], grid: Placement
) -> tuple[Sequence[str], Sequence[Ruler], str]:
    """What `plot` can tell of a result's inputs and their grid: names, axes and their unit."""
    names = (x.path if isinstance(x, Raster) else getattr(x, "name", "") for x in inputs)
    is_in_use = has_spacing(grid, result.spacing) and not isinstance(result.options.domain, Sphere)
    unit = grid.unit if is_in_use and grid.unit != "pixel" else ""
    return [x if isinstance(x, str) else "" for x in names], rulers(grid, result.spacing), unit


def draw(
    figure: Any,
    result: Result,
    index: int,
    axes: Sequence[Ruler],
    unit: str,
    names: Sequence[str] = (),
) -> Any:
    """Draw one item of the flattened batch. Without `axes`, they count from the first cell."""
    layout, geometry, fields = result.layout, result.geometry, result.fields

    def host(x: Any, *lead: int) -> Host:
        x = np.asarray(layout.home.backend.to_numpy(x), dtype=np.float64)
        return x.reshape(layout.size, *lead, *geometry.shape)[index]

    unit, axes = printable(unit), axes or rulers(None, result.spacing)
    axes = [replace(x, label=with_unit(printable(x.label), unit)) for x in axes]
    axes, metric = [axes[k] for k in geometry.axes], geometry.metric
    if isinstance(result.options.domain, Sphere):
        axes, metric = sphere_axes(result.options.domain), "spherical"
        unit = unit or ("km" if result.options.domain.radius == EARTH_RADIUS else "")
    walls = np.zeros(geometry.shape, bool) if geometry.walls is None else geometry.walls
    flux = host(fields.flux, len(layout.grid))[list(geometry.axes)]
    panels = {
        "a - b": host(fields.difference()),
        with_unit("potential", unit): host(fields.potential),
    }
    if not geometry.balance.conserves:
        panels["destroyed - created"] = host(fields.unmoved)
    figure.set_layout_engine("compressed" if axes[0].latitudes else "constrained")
    title = f"{metric} distance {result.distance[index]:.5g} {unit}"
    lines = [f"{x}: {_short(name)}" for x, name in zip("ab", names, strict=False) if name]
    figure.suptitle("\n".join([title.strip(), *lines]), parse_math=False, usetex=False)
    if len(axes) == 1:
        rightwards = flux[0] * (np.sign(axes[0].step) if geometry.positions is None else 1)
        _curves(figure, {**panels, "flux": rightwards}, axes[0], walls, result)
    else:
        draw_images(figure, panels, flux, axes, walls)
    figure.set_figheight(figure.get_figheight() + 0.2 * len(lines))
    _thin_ticks(figure)
    return figure


def _short(name: str) -> str:
    name = printable(name)
    return name if len(name) <= NAME_LENGTH else f"...{name[3 - NAME_LENGTH :]}"


def _thin_ticks(figure: Any) -> None:
    """Drop horizontal ticks until their labels are an em apart.

    Matplotlib allows three ems a label, which a longitude or an easting exceeds.
    """

    def crowded(ax: Any) -> bool:
        low, high = sorted(ax.get_xlim())
        labels = [x for x in ax.get_xticklabels() if low <= x.get_position()[0] <= high]
        return any(
            right.get_window_extent().x0 - left.get_window_extent().x1
            < left.get_size() * figure.dpi / 72  # Points to pixels.
            for left, right in pairwise(labels)
        )

    figure.draw_without_rendering()
    for ax in figure.axes:
        for bins in range(len(ax.get_xticks()), 0, -1):
            if not crowded(ax):
                break
            ax.locator_params(axis="x", nbins=bins, min_n_ticks=min(bins, 2))


def _curves(figure: Any, panels: dict[str, Host], axis: Ruler, walls: Host, result: Result) -> None:
    positions, wraps = getattr(result.options.spacing, "values", None), result.geometry.periodic[0]
    figure.set_size_inches(CURVES_INCHES, 1.9 * len(panels))
    even, edges = axis.centres(len(walls)), axis.edges(len(walls))
    spans = edges[np.flatnonzero(np.diff(walls, prepend=False, append=False))].reshape(-1, 2)
    for ax, (name, values) in zip(
        figure.subplots(len(panels), sharex=True), panels.items(), strict=True
    ):
        ax.axhline(0, color="0.8", linewidth=0.8)
        for span in spans:
            ax.axvspan(*span, color=WALL_COLOUR, linewidth=0)
        if positions is None and name == "flux":  # It runs between the cells.
            first = 0 if wraps else 1  # What crosses the seam shows at both ends.
            ax.plot(edges[first:], np.r_[values[-1], values][first:])
        elif positions is None:
            ax.plot(even, np.where(walls, np.nan, values))
        elif name == "flux":  # The same all the way from one position to the next.
            ax.plot(positions, values, drawstyle="steps-post")
        else:  # There is a potential between the positions, but no mass.
            ax.plot(positions, values, "." + "-" * name.startswith("potential"))
        ax.set_ylabel(name, parse_math=False)
    ax.set_xlabel(axis.label, parse_math=False)
