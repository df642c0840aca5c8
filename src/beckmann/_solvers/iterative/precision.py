"""Whether the iterations may run in float32."""

from beckmann._base import fitted
from beckmann._grid.geometry import Geometry
from beckmann._problem.inputs import Layout
from beckmann._problem.options import Options

SINGLE_CELLS, PRICED_SINGLE_CELLS = 2**9, 96 * 96
"""Below the first number of cells float32 saves little, so float64 inputs keep their precision.
With a price they keep it up to the second, so that the potential meets it to the last digit."""


def works_in_float32(geometry: Geometry, layout: Layout, options: Options) -> bool:
    """Whether float32's rounding of the potential, which grows with the grid, is far below tol."""
    if options.certify or options.rule or options.partial:
        return False
    aspect = max(geometry.shape) / min(geometry.shape)
    if geometry.contrast > fitted.SINGLE_CONTRAST or aspect > fitted.SINGLE_ASPECT:
        return False
    if options.tol < max(fitted.SINGLE_TOL, geometry.span / fitted.SINGLE_SPAN):
        return False
    least = SINGLE_CELLS if geometry.balance.conserves else PRICED_SINGLE_CELLS
    return layout.dtype == "float32" or geometry.cells >= least
