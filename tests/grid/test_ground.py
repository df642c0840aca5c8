"""The distances between the cells of a box."""

import numpy as np
import pytest

from beckmann._grid.balls import Ball
from beckmann._grid.flat_ground import FlatGround


@pytest.mark.parametrize("ball", Ball)
@pytest.mark.parametrize("shape", [(1,), (7,), (3, 5), (4, 2, 3)], ids=str)
def test_the_table_of_a_small_box_holds_the_very_lengths(shape, ball):
    ground = FlatGround(shape=shape, spacing=(1.3, 1.0, 2.5)[: len(shape)], ball=ball)
    cells = np.arange(ground.cells)
    wanted = ground.between(ground.points(cells[:, None]), ground.points(cells))
    np.testing.assert_array_equal(ground.lengths(cells[:, None], cells), wanted)
