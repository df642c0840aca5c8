"""`--plot`: the solution in the files' own coordinates."""

import warnings
from pathlib import Path
from typing import Any

from beckmann._base.errors import require
from beckmann._cli._job import Job
from beckmann._cli._kinds import DPI
from beckmann._cli._output import is_stream, replacing
from beckmann._cli._words import legible
from beckmann._engine.result import Result
from beckmann._plot import draw
from beckmann._plot.axes import rulers

FORMATS = ("png", "jpg", "jpeg", "svg", "pdf")


def _format(path: Path) -> str:
    """That of the suffix, or PNG for a pipe or device without one."""
    return "png" if is_stream(path) and not path.suffix else path.suffix[1:].lower()


def new_figure(path: Path) -> Any:
    """A figure that needs no display. Asked for before solving, so that errors come early."""
    if _format(path) not in FORMATS:
        raise ValueError(f"--plot {path} is no known picture format; end it in .png, .svg or .pdf")
    return require("matplotlib.figure", "plot", "--plot").Figure()


def write_picture(path: Path, figure: Any, result: Result, job: Job) -> None:
    """Draw and save."""
    # A matplotlibrc that crops pictures would change the width by which we know ours.
    uncropped = require("matplotlib", "plot", "--plot").rc_context({"savefig.bbox": "standard"})
    with uncropped, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")  # A name in any script.
        names = [legible(name) for name in job.names]
        draw(figure, result, 0, rulers(job.located, result.spacing), job.unit, names)
        with replacing(path) as file:
            figure.savefig(file, format=_format(path), dpi=DPI)
