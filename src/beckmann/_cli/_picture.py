"""`--plot`: the solution in the files' own coordinates."""

from pathlib import Path
from typing import Any

from beckmann._base.errors import require
from beckmann._cli._arguments import Job
from beckmann._cli._output import replacing
from beckmann._plot import Axis, draw, plain_axes, with_unit
from beckmann._solve.result import Result

FORMATS = ("png", "jpg", "jpeg", "svg", "pdf")


def _format(path: Path) -> str:
    return path.suffix[1:].lower()


def new_figure(path: Path) -> Any:
    """A figure that needs no display. Asked for before solving, so that errors come early."""
    if _format(path) not in FORMATS:
        raise ValueError(f"--plot {path} is no known picture format; end it in .png, .svg or .pdf")
    return require("matplotlib.figure", "plot", "--plot").Figure()


def write_picture(path: Path, figure: Any, result: Result, job: Job) -> None:
    """Draw and save."""
    draw(figure, result, 0, _map_axes(job) or plain_axes(result.spacing, job.unit), job.unit)
    with replacing(path) as file:
        figure.savefig(file, format=_format(path), dpi=110)


def _map_axes(job: Job) -> list[Axis]:
    """The coordinates of a map whose axes run along x and y, so that north is up."""
    raster = job.located
    if not (raster and raster.origin and raster._directions and raster.values.ndim == 2):
        return []
    axes = []
    for h, start, direction in zip(raster.spacing, raster.origin, raster._directions, strict=False):
        for name, sign in zip("xy", direction, strict=False):
            if abs(sign) == 1:
                axes.append(Axis(with_unit(name, job.unit), sign * h, start, upwards=True))
    return axes if len(axes) == len(raster.origin) == 2 and job.options.ndim != 1 else []
