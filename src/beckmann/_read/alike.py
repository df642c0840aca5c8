"""Whether two files lie on one grid."""

import numpy as np

from beckmann._read.geometry import factor
from beckmann._read.raster import Directions, Raster
from beckmann._read.request import dimensions

_RESAMPLE = "resample one onto the other's grid"
_CORNERS = "list the same corner cells in each long table, with value 0 where they are empty"


def check_alike(first: Raster, other: Raster, *, spacing: bool = True) -> None:
    """Refuse two files whose cells are not the same places. What one leaves unsaid agrees.

    With `spacing=False` the caller supplies the cell sizes, and only shapes are compared.
    """
    remedy = _CORNERS if first._listed or other._listed else _RESAMPLE

    def differ(what: str, a: str, b: str, remedy: str) -> ValueError:
        return ValueError(
            f"the {what} differ: {first.path} has {a}, {other.path} has {b}; {remedy}"
        )

    if first.values.shape != other.values.shape:
        a, b = (f"{dimensions(r.values.shape)} cells" for r in (first, other))
        raise differ("grids", a, b, remedy)
    if not spacing or "pixel" in (first.unit, other.unit):
        return

    override = ", or pass --spacing to compare them cell by cell"
    scale = factor(other.unit, first.unit)
    if scale is None or not np.allclose(first.spacing, np.multiply(other.spacing, scale), 1e-4, 0):
        a, b = (f"cells of {dimensions(r.spacing)} {r.unit}".strip() for r in (first, other))
        raise differ("units" if scale is None else "spacings", a, b, _RESAMPLE + override)
    mine, theirs = first._directions, other._directions
    if mine and theirs and not np.allclose(mine, theirs, 0, 1e-3):
        reorient = "flip, transpose or resample one to match"
        raise differ("axis directions", _axes(mine), _axes(theirs), reorient + override)
    if first.origin and other.origin and len(first.origin) == len(other.origin):
        shift = np.subtract(first.origin, np.multiply(other.origin, scale))
        if not np.all(np.abs(shift) <= 0.01 * min(first.spacing)):
            a, b = (
                f"its first cell at ({', '.join(f'{x:.10g}' for x in r.origin or ())}) {r.unit}"
                for r in (first, other)
            )
            raise differ("origins", a.strip(), b.strip(), remedy + override)


def _axes(directions: Directions) -> str:
    """Such as "axes along -y, +x"."""

    def name(vector: tuple[float, ...]) -> str:
        parts = [(c, letter) for c, letter in zip(vector, "xyz", strict=True) if abs(c) >= 5e-4]
        if len(parts) == 1:
            return ("+" if parts[0][0] > 0 else "-") + parts[0][1]
        return "".join(f"{c:+.3f}{letter}" for c, letter in parts)

    return "axes along " + ", ".join(map(name, directions))
