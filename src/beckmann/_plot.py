"""Pictures of a solution."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from beckmann._base.arrays import Host
from beckmann._base.errors import require
from beckmann._solve.result import Result
from beckmann._solve.solution import Solution, result_of

ARROWS = 24
"""About how many arrows go along the longer side."""
CURVES_INCHES, PANEL_INCHES = 7, 5
"""The width of a line's figure, and of each panel of an image's."""


@dataclass(frozen=True)
class Axis:
    """How one grid axis is drawn."""

    label: str
    step: float
    """From one cell's centre to the next, signed."""
    start: float = 0.0
    upwards: bool = False
    """Whether, drawn vertically, its coordinate grows upwards as on a map."""


def plot(solution: Solution, *, item: Any = None, unit: str = "", figure: Any = None) -> Any:
    """Draw a - b with the flux over it, and the potential. Arrows run from `a` to `b`.

    An image is drawn with its first row on top, in the unit of `spacing`. A volume gets three
    slices through the middle of the difference, and a line gets curves.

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
    return draw(figure, result, index, plain_axes(result.spacing, unit), unit)


def plain_axes(spacing: tuple[float, ...], unit: str) -> list[Axis]:
    """Axes that count from the first cell."""
    return [Axis(with_unit(f"axis {k}", unit), h) for k, h in enumerate(spacing)]


def draw(figure: Any, result: Result, index: int, axes: list[Axis], unit: str) -> Any:
    """Draw one item of the flattened batch."""
    layout, geometry = result.layout, result.problem.geometry

    def host(x: Any, *lead: int) -> Host:
        x = np.asarray(layout.home.backend.to_numpy(x), dtype=np.float64)
        return x.reshape(layout.size, *lead, *geometry.shape)[index]

    axes = [axes[k] for k in geometry.axes]
    flux = host(result.flux, len(layout.grid))[list(geometry.axes)]
    panels = {
        "a - b": host(result.difference()),
        with_unit("potential", unit): host(result.potential),
    }
    if geometry.balance.prices:
        panels["destroyed - created"] = host(result.unmoved)
    figure.set_layout_engine("constrained")
    title = f"{geometry.metric} distance {result.distance[index]:.5g} {unit}"
    figure.suptitle(title.strip(), parse_math=False)
    if len(axes) == 1:
        _curves(figure, {**panels, "flux": flux[0]}, axes[0], result.positions)
    else:
        _images(figure, panels, flux, axes)
    _thin_ticks(figure)
    return figure


def with_unit(name: str, unit: str) -> str:
    """A label."""
    return f"{name} ({unit})" if unit else name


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


def _curves(figure: Any, panels: dict[str, Host], axis: Axis, positions: Host | None) -> None:
    figure.set_size_inches(CURVES_INCHES, 1.9 * len(panels))
    even = axis.start + axis.step * np.arange(len(panels["flux"]))
    for ax, (name, values) in zip(
        figure.subplots(len(panels), sharex=True), panels.items(), strict=True
    ):
        ax.axhline(0, color="0.8", linewidth=0.8)
        if positions is None:
            shift = axis.step / 2 if name == "flux" else 0.0  # It runs between the cells.
            ax.plot(even + shift, values)
        elif name == "flux":  # The same all the way from one position to the next.
            ax.plot(positions, values, drawstyle="steps-post")
        else:  # There is a potential between the positions, but no mass.
            ax.plot(positions, values, "." + "-" * name.startswith("potential"))
        ax.set_ylabel(name, parse_math=False)
    ax.set_xlabel(axis.label, parse_math=False)


def _images(figure: Any, panels: dict[str, Host], flux: Host, axes: list[Axis]) -> None:
    """A column per panel, and a row per plane."""
    weights = np.abs(panels["a - b"])
    planes = [(0, 1)] if len(axes) == 2 else [(0, 1), (0, 2), (1, 2)]
    sides = [abs(axis.step) * n for axis, n in zip(axes, weights.shape, strict=True)]
    heights = [float(np.clip(sides[i] / sides[j], 0.35, 1.4)) for i, j in planes]
    figure.set_size_inches(PANEL_INCHES * len(panels), 0.4 + sum(3.5 * h + 0.7 for h in heights))
    grid = figure.subplots(len(planes), len(panels), squeeze=False, height_ratios=heights)
    # From the faces to the centres, and from mass to work, so that arrows keep their true angles.
    work = [
        (x + np.roll(x, 1, k)) * (axis.step / 2)
        for k, (x, axis) in enumerate(zip(flux, axes, strict=True))
    ]
    for row, (i, j) in zip(grid, planes, strict=True):
        cut: list[int | slice] = [slice(None)] * len(axes)
        where = ""
        for k in set(range(len(axes))) - {i, j}:
            profile = np.cumsum(weights.sum(axis=(i, j)))
            cut[k] = middle = int(np.searchsorted(profile, profile[-1] / 2))
            where = f", {axes[k].label} = {axes[k].start + middle * axes[k].step:.4g}"
        for ax, (name, values) in zip(row, panels.items(), strict=True):
            _image(ax, values[tuple(cut)], axes[i], axes[j], name.startswith("potential"))
            ax.set_title(name + (" and flux" if ax is row[0] else "") + where, parse_math=False)
        _arrows(row[0], work[i][tuple(cut)], work[j][tuple(cut)], axes[i], axes[j])


def _image(ax: Any, values: Host, down: Axis, across: Axis, smooth: bool) -> None:
    (top, bottom), (left, right) = (
        (axis.start - axis.step / 2, axis.start + axis.step * (n - 0.5))
        for axis, n in zip((down, across), values.shape, strict=True)
    )
    colours: dict[str, Any] = {"cmap": "viridis"}
    if not smooth:  # A few extreme cells must not wash out the rest.
        limit = np.quantile(np.abs(values[values != 0]), 0.995) if values.any() else 1.0
        colours = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    thin = not 1 / 8 < abs((top - bottom) / (left - right)) < 8
    extent = left, right, bottom, top
    image = ax.imshow(
        values, extent=extent, origin="upper", aspect="auto" if thin else "equal", **colours
    )
    ax.set_xlim(sorted((left, right)))
    ax.set_ylim(sorted((top, bottom), reverse=not down.upwards))
    ax.set_xlabel(across.label, parse_math=False)
    ax.set_ylabel(down.label, parse_math=False)
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)))


def _arrows(ax: Any, vertical: Host, horizontal: Host, down: Axis, across: Axis) -> None:
    """The mean flux of each patch of cells."""
    pairs = list(zip((down, across), vertical.shape, strict=True))
    pitch = max(abs(axis.step) * n for axis, n in pairs) / ARROWS
    centres, parts, gaps = [], np.stack([horizontal, vertical]), []
    for k, (axis, n) in enumerate(pairs, 1):
        stride = max(round(pitch / abs(axis.step)), 1)
        starts = np.arange(0, n, stride)
        counts = np.diff(starts, append=n)
        parts = np.add.reduceat(parts, starts, axis=k) / (counts[:, None] if k == 1 else counts)
        centres.append(axis.start + axis.step * (starts + (counts - 1) / 2))
        gaps.append(stride * abs(axis.step))
    length = np.hypot(*parts)
    if length.any():
        shown = length > 0.03 * length.max()
        x, y = np.meshgrid(centres[1], centres[0])
        u, v = parts[:, shown] * (1.3 * min(gaps) / length.max())
        ax.quiver(
            x[shown],
            y[shown],
            u,
            v,
            angles="xy",
            scale_units="xy",
            scale=1,
            pivot="mid",
            units="inches",
            width=0.014,
        )
