"""Pictures of a solution."""

from itertools import pairwise
from typing import Any

import numpy as np

from beckmann._base.arrays import Host
from beckmann._base.errors import require
from beckmann._plot.axes import Ruler, sphere_axes, with_unit
from beckmann._plot.images import WALL_COLOUR, draw_images
from beckmann._problem.domains import Sphere
from beckmann._raster.units import EARTH_RADIUS
from beckmann._solve.result import Result
from beckmann._solve.solution import Solution, result_of

CURVES_INCHES = 7
"""The width of a line's figure."""


def plot(solution: Solution, *, item: Any = None, unit: str = "", figure: Any = None) -> Any:
    """Draw a - b with the flux over it, and the potential. Arrows run from `a` to `b`.

    An image is drawn with its first row on top, in the unit of `spacing`. A volume gets three
    slices through the middle of the difference, and a line gets curves. Walls are grey. A
    `Sphere` is drawn as a map with north up.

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
    return draw(figure, result, index, [], unit)


def draw(figure: Any, result: Result, index: int, axes: list[Ruler], unit: str) -> Any:
    """Draw one item of the flattened batch. Without `axes`, they count from the first cell."""
    layout, geometry = result.layout, result.problem.geometry

    def host(x: Any, *lead: int) -> Host:
        x = np.asarray(layout.home.backend.to_numpy(x), dtype=np.float64)
        return x.reshape(layout.size, *lead, *geometry.shape)[index]

    axes = axes or [
        Ruler(label=with_unit(f"axis {k}", unit), step=h) for k, h in enumerate(result.spacing)
    ]
    axes, metric = [axes[k] for k in geometry.axes], geometry.metric
    if isinstance(result.options.domain, Sphere):
        axes, metric = sphere_axes(result.options.domain), "spherical"
        unit = unit or ("km" if result.options.domain.radius == EARTH_RADIUS else "")
    walls = np.zeros(geometry.shape, bool) if geometry.walls is None else geometry.walls
    flux = host(result.flux, len(layout.grid))[list(geometry.axes)]
    panels = {
        "a - b": host(result.difference()),
        with_unit("potential", unit): host(result.potential),
    }
    if geometry.balance.prices:
        panels["destroyed - created"] = host(result.unmoved)
    figure.set_layout_engine("compressed" if axes[0].latitudes else "constrained")
    title = f"{metric} distance {result.distance[index]:.5g} {unit}"
    figure.suptitle(title.strip(), parse_math=False)
    if len(axes) == 1:
        _curves(figure, {**panels, "flux": flux[0]}, axes[0], walls, result)
    else:
        draw_images(figure, panels, flux, axes, walls)
    _thin_ticks(figure)
    return figure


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
    positions, wraps = result.positions, result.problem.geometry.periodic[0]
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
