"""How much memory a solve takes, so that one that cannot fit is refused before it starts."""

from beckmann._base.errors import TooLargeError
from beckmann._base.machine import check_memory
from beckmann._grid.geometry import Geometry
from beckmann._problem.inputs import Layout
from beckmann._problem.options import Options
from beckmann._solvers.iterative.precision import works_in_float32
from beckmann.backend import Backend
from beckmann.backend._registry import Place

UNCHECKED_CELLS = 2**20
"""A smaller solve is not checked, since asking the system for its free memory would slow it."""
BASE_BYTES = {2: 300, 3: 600}
"""The most bytes that the coarse levels of a pair hold for each base cell, by number of axes."""


def footprint(layout: Layout, geometry: Geometry, backend: Backend, options: Options) -> int:
    """About the most bytes that solving a batch on its finest grid holds at once."""
    size, fields = layout.size, len(geometry.stencil.parts)
    width = 4 if works_in_float32(geometry, layout, options) else 8
    kept = 16 + (fields + 1) * width  # The density, one input's copy, and the state.
    passing = (4 + backend.temporaries * fields) * width
    if geometry.follows_paths:  # The steps, the multigrid's levels and their graphs.
        passing += (16 + 6 * fields) * width + 80
    busy = max(geometry.cells, (backend.chunk_cells or size * geometry.cells) * backend.threads)
    return size * geometry.cells * kept + min(busy, size * geometry.cells) * passing


def has_room(layout: Layout, geometry: Geometry, place: Place, options: Options) -> bool:
    """Whether `check_room` lets a batch pass."""
    try:
        check_room(layout, geometry, place, options)
    except TooLargeError:
        return False
    return True


def check_room(layout: Layout, geometry: Geometry, place: Place, options: Options) -> None:
    """Refuse a batch whose solve on the finest grid cannot fit in the free memory."""
    if layout.size * geometry.cells >= UNCHECKED_CELLS:
        check_memory(
            f"{' and '.join(layout.names)}, with shape {layout.batch + layout.grid},",
            footprint(layout, geometry, place.backend, options),
            place.backend.memory(place.device),
            remedy="solve a smaller grid or fewer items at once",
        )
