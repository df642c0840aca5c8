"""A level that runs as one compiled call, against the portable loop."""

import numpy as np
import pytest

import beckmann
from beckmann_backends.numba import _level, _sweep
from oracles import blob, pair

pytestmark = pytest.mark.filterwarnings("ignore::beckmann.ConvergenceWarning")


def batch(shape):
    """Pairs that end at different iterations."""
    a, b = pair(0, shape)
    smooth = blob(shape, (3, 4), 3), blob(shape, (shape[0] - 3, 6), 4)
    return np.array([a, smooth[0], a]), np.array([b, smooth[1], smooth[1]])


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((9, 15), {}),
        ((17, 8), {"metric": "cityblock", "spacing": (1.0, 1.5)}),
        ((2, 33), {"metric": "chebyshev"}),
        ((36, 16), {"metric": "chebyshev", "tol": 1e-4}),
        ((12, 7), {"unbalanced": 3.0}),
        ((11, 10), {"domain": beckmann.Grid(periodic=(False, True))}),
        ((10, 13), {"certify": True, "tol": 1e-2}),
    ],
    ids=str,
)
@pytest.mark.parametrize("small_cells", [0, _sweep.SMALL_CELLS], ids=["by rows", "as one run"])
def test_it_makes_the_checks_of_the_portable_loop(shape, options, small_cells, monkeypatch):
    """The run is long enough for restarts, and the budget ends between two checks."""
    monkeypatch.setattr(_sweep, "SMALL_CELLS", small_cells)
    options = {"ndim": 2, "method": "prox-pdhg", "tol": 2e-5, "max_iter": 205} | options
    seen = {"numba": [], "numpy": []}
    compiled, wanted = (
        beckmann.solve(*batch(shape), backend=name, callback=reports.append, **options)
        for name, reports in seen.items()
    )
    for report, other in zip(*seen.values(), strict=True):
        assert (report.level, report.iteration) == (other.level, other.iteration)
        assert report.residual == pytest.approx(other.residual, rel=1e-4, abs=1e-12)
    np.testing.assert_array_equal(compiled.converged, wanted.converged)
    np.testing.assert_allclose(compiled.distance, wanted.distance, rtol=1e-9)
    np.testing.assert_allclose(compiled.potential, wanted.potential, atol=1e-6)


@pytest.mark.parametrize("order", "CF")
def test_an_item_does_not_depend_on_its_batch(order):
    a, b = batch((28, 31))
    options = {"backend": "numba", "method": "prox-pdhg", "tol": 1e-4}
    together = beckmann.solve(*(np.asarray(x, order=order) for x in (a, b)), ndim=2, **options)
    alone = [beckmann.solve(x, y, **options) for x, y in zip(a, b, strict=True)]
    assert len({one.levels[-1].iterations for one in alone}) > 1
    np.testing.assert_allclose(together.distance, [one.distance for one in alone], rtol=1e-11)
    np.testing.assert_allclose(together.potential, [one.potential for one in alone], atol=1e-8)


def test_a_callback_ends_a_long_run_soon(monkeypatch):
    reached, iterate = [], _level._iterate

    def watched(*arguments):
        iterate(*arguments)
        reached.append(arguments[5]["iteration"].max())

    def stop(progress):
        raise KeyboardInterrupt

    monkeypatch.setattr(_level, "_iterate", watched)
    with pytest.raises(KeyboardInterrupt):
        beckmann.solve(*pair(0, (256, 256)), backend="numba", levels=1, tol=1e-9, callback=stop)
    assert 1 < max(reached) <= _level.CALL_CELLS // 256**2
