"""The panels of an image, a map or a volume."""

from typing import Any

import numpy as np

from beckmann._base.arrays import Host
from beckmann._base.errors import require
from beckmann._plot.axes import Ruler

ARROWS = 24
"""About how many arrows go along the longer side."""
PANEL_INCHES = 5
"""The width of each panel."""
WALL_COLOUR = "0.65"
"""A grey that neither colour map has."""


def draw_images(
    figure: Any, panels: dict[str, Host], flux: Host, axes: list[Ruler], walls: Host
) -> None:
    """A column per panel, and a row per plane."""
    weights = np.abs(panels["a - b"])
    planes = [(0, 1)] if len(axes) == 2 else [(0, 1), (0, 2), (1, 2)]
    sides = [abs(axis.step) * n * axis.aspect for axis, n in zip(axes, weights.shape, strict=True)]
    heights = [float(np.clip(sides[i] / sides[j], 0.35, 1.4)) for i, j in planes]
    width = 3.0 if axes[0].latitudes else 3.5  # Inches. Degrees make long labels.
    figure.set_size_inches(PANEL_INCHES * len(panels), 0.4 + sum(width * h + 0.7 for h in heights))
    grid = figure.subplots(len(planes), len(panels), squeeze=False, height_ratios=heights)
    work = _work(flux, axes)
    for row, (i, j) in zip(grid, planes, strict=True):
        cut: list[int | slice] = [slice(None)] * len(axes)
        where = ""
        for k in set(range(len(axes))) - {i, j}:
            profile = np.cumsum(weights.sum(axis=(i, j)))
            cut[k] = middle = int(np.searchsorted(profile, profile[-1] / 2))
            where = f", {axes[k].label} = {axes[k].start + middle * axes[k].step:.4g}"
        plane = tuple(cut)
        for ax, (name, values) in zip(row, panels.items(), strict=True):
            shown = np.ma.masked_array(values[plane], walls[plane])
            _image(ax, shown, axes[i], axes[j], name.startswith("potential"))
            ax.set_title(name + (" and flux" if ax is row[0] else "") + where, parse_math=False)
        _arrows(row[0], work[i][plane], work[j][plane], axes[i], axes[j], walls[plane])


def _work(flux: Host, axes: list[Ruler]) -> list[Host]:
    """From the faces to the centres, and from mass to work, so that arrows keep their true angles.

    The last face of an axis comes before its first cell too: it is zero unless it wraps round.
    """
    lengths: list[Any] = [axis.step for axis in axes]
    if axes[0].latitudes:
        lat = np.array(axes[0].latitudes)[:, None]
        lengths = [np.diff(lat, axis=0, append=lat[-1:]), lengths[1] * np.cos(np.radians(lat))]
    faces = (x * length for x, length in zip(flux, lengths, strict=True))
    return [(x + np.roll(x, 1, k)) / 2 for k, x in enumerate(faces)]


def _image(ax: Any, values: Any, down: Ruler, across: Ruler, smooth: bool) -> None:
    """`values` are masked on walls."""
    rows, columns = down.edges(values.shape[0]), across.edges(values.shape[1])
    (top, bottom), (left, right) = rows[[0, -1]], columns[[0, -1]]
    maps = require("matplotlib", "plot", "plotting").colormaps
    colours = {"cmap": maps["viridis" if smooth else "RdBu_r"].with_extremes(bad=WALL_COLOUR)}
    if not smooth:  # A few extreme cells must not wash out the rest.
        sizes = np.abs(values.compressed())
        limit = np.quantile(sizes[sizes != 0], 0.995) if sizes.any() else 1.0
        colours |= {"vmin": -limit, "vmax": limit}
    if down.latitudes:
        image = ax.pcolormesh(columns, rows, values, rasterized=True, **colours)
        ax.set_aspect(down.aspect)
    else:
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


def _arrows(
    ax: Any, vertical: Host, horizontal: Host, down: Ruler, across: Ruler, walls: Host
) -> None:
    """The mean flux of each patch of cells. On a sphere it points along its compass bearing."""
    pairs = list(zip((down, across), vertical.shape, strict=True))
    pitch = max(abs(axis.step) * axis.aspect * n for axis, n in pairs) / ARROWS
    patches, parts, gaps = [], np.stack([horizontal, vertical]), []
    for k, (axis, n) in enumerate(pairs, 1):
        stride = max(round(pitch / abs(axis.step * axis.aspect)), 1)
        starts = np.arange(0, n, stride)
        counts = np.diff(starts, append=n)
        parts = np.add.reduceat(parts, starts, axis=k) / (counts[:, None] if k == 1 else counts)
        patches.append(np.split(np.arange(n), starts[1:]))
        gaps.append(stride * abs(axis.step * axis.aspect))
    length = np.hypot(*parts)
    if length.any():
        shown = length > 0.03 * length.max()
        strength = np.where(walls, -1.0, np.hypot(horizontal, vertical))
        ys, xs = (axis.centres(n) for axis, n in pairs)
        places = []
        for i, j in np.argwhere(shown):
            rows, columns = patches[0][i], patches[1][j]
            patch = np.ix_(rows, columns)
            if walls[patch].any():  # Its middle may be a wall, so go to where most mass passes.
                row, column = divmod(int(strength[patch].argmax()), len(columns))
                rows, columns = rows[row], columns[column]
            places.append((xs[columns].mean(), ys[rows].mean()))
        u, v = parts[:, shown] * (1.3 * min(gaps) / length.max())
        ax.quiver(
            *np.transpose(places),
            u,
            v / down.aspect,
            angles="xy",
            scale_units="xy",
            scale=1,
            pivot="mid",
            units="inches",
            width=0.014,
        )
