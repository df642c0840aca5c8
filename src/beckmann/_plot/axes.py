"""Where the cells of a grid go in a picture."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beckmann._base.arrays import Host
from beckmann._problem.domains import Sphere
from beckmann._raster.placement import Placement

MAX_ASPECT = 4.0
"""How many times longer a degree of latitude may be drawn than one of longitude."""


@dataclass(frozen=True, kw_only=True)
class Ruler:
    """How one grid axis is drawn."""

    label: str
    step: float
    """From one cell's centre to the next, signed."""
    start: float = 0.0
    upwards: bool = False
    """Whether, drawn vertically, its coordinate grows upwards as on a map."""
    latitudes: tuple[float, ...] | None = None
    """On a sphere, the centres of the rows, which may be uneven."""

    def centres(self, n: int) -> Host:
        """Those of its `n` cells."""
        return np.array(self.latitudes) if self.latitudes else self.start + self.step * np.arange(n)

    def edges(self, n: int) -> Host:
        """The n + 1 borders of its cells."""
        if not self.latitudes:
            return self.start + self.step * (np.arange(n + 1) - 0.5)
        x = np.pad(self.centres(n), 1, mode="reflect", reflect_type="odd")
        return ((x[1:] + x[:-1]) / 2).clip(-90, 90)

    @property
    def aspect(self) -> float:
        """How long its unit is drawn, so that a map has true shapes at its middle latitude."""
        if not self.latitudes:
            return 1.0
        middle = np.radians(self.latitudes[0] + self.latitudes[-1]) / 2
        return float(min(1 / np.cos(middle), MAX_ASPECT))


def rulers(grid: Placement | None, spacing: Sequence[float]) -> list[Ruler]:
    """A grid's last axes: in its coordinates, with north up, if `spacing` is its own."""
    ndim = len(spacing)
    plain = ["row", "column"] if ndim == 2 else [f"axis {k}" for k in range(ndim)]
    axes = [Ruler(label=name, step=h) for name, h in zip(plain, spacing, strict=True)]
    if grid is None:
        return axes
    placed = has_spacing(grid, spacing) and not grid.world
    for k, (axis, name) in enumerate(
        zip(grid.axes()[-ndim:], grid.axis_names[-ndim:], strict=True)
    ):
        if placed and axis.places is not None:
            step, start = (axis.sign or 1) * spacing[k], float(axis.places[0])
            upwards = axis.letter in (0, 1)
            axes[k] = Ruler(label=name or plain[k], step=step, start=start, upwards=upwards)
        elif name:
            axes[k] = Ruler(label=f"along {name}", step=spacing[k])
    return axes


def has_spacing(grid: Placement, spacing: Sequence[float]) -> bool:
    """Whether these are the cell sizes of its last axes."""
    return bool(np.allclose(grid.spacing[-len(spacing) :], spacing, atol=0))


def sphere_axes(sphere: Sphere) -> list[Ruler]:
    """Latitude, with north up, and longitude."""
    lat, lon = sphere.lat, np.unwrap(sphere.lon, period=360)
    down, across = (float(np.diff(x).mean()) for x in (lat, lon))
    rows = tuple(lat.tolist())
    return [
        Ruler(label="latitude (degrees)", step=down, start=lat[0], upwards=True, latitudes=rows),
        Ruler(label="longitude (degrees)", step=across, start=lon[0]),
    ]


def with_unit(name: str, unit: str) -> str:
    """A label."""
    return f"{name} ({unit})" if unit else name
