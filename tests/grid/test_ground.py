"""The distances between the cells of a flat grid, and their envelopes round periodic axes."""

import numpy as np
import pytest

from beckmann._grid.balls import Ball
from beckmann._grid.discretizations import BALLS
from beckmann._grid.flat_ground import FlatGround
from landscapes import wrapped_costs


@pytest.mark.parametrize("wraps", [False, True])
@pytest.mark.parametrize("ball", Ball)
@pytest.mark.parametrize("shape", [(1,), (7,), (3, 5), (4, 2, 3)], ids=str)
def test_the_table_of_a_small_box_holds_the_very_lengths(shape, ball, wraps):
    ground = FlatGround(
        shape=shape,
        spacing=(1.3, 1.0, 2.5)[: len(shape)],
        ball=ball,
        periodic=(wraps, False, wraps),
    )
    cells = np.arange(ground.cells)
    wanted = ground.between(ground.points(cells[:, None]), ground.points(cells))
    np.testing.assert_array_equal(ground.lengths(cells[:, None], cells), wanted)


@pytest.mark.parametrize("excess", [0, 1e-3])
@pytest.mark.parametrize(
    ("metric", "order"), [("cityblock", 1), ("euclidean", 2), ("chebyshev", np.inf)]
)
@pytest.mark.parametrize(
    ("shape", "periodic"),
    [((13, 18), (True, True)), ((16, 9), (False, True)), ((5, 4, 6), (True, False, True))],
)
def test_envelopes_wrap_round(shape, periodic, metric, order, excess):
    rng, matrix = np.random.default_rng(0), wrapped_costs(shape, periodic, order=order)
    ground = FlatGround(
        shape=shape, spacing=(1.0,) * len(shape), ball=BALLS[metric], periodic=periodic
    )
    transform = ground.c_transform(excess=excess)
    cells, heights = rng.choice(ground.cells, 3, replace=False), np.full(ground.cells, np.inf)
    heights[cells] = rng.normal(size=3)
    value, apex = transform.envelope(cells, heights[cells], apexes=True)
    assert (value <= (matrix * (1 + excess) + heights).min(axis=1) + 1e-9).all()
    assert (value >= matrix[np.arange(ground.cells), apex] + heights[apex] - 1e-9).all()
