"""`method="proven"`: its raw bounds hold the true distance; its plan and potential attain them."""

import csv

import numpy as np
import pytest

import beckmann
from beckmann._engine.solution import result_of
from beckmann._solvers.proven import proven
from libraries import METRICS
from oracles import blob, costs, divergence, pair, plan_cost, scattered, true_distance

ROUNDING = 1e-11
"""POT's own."""


def check(
    a, b, *, converges=True, tol=1e-3, metric="euclidean", spacing=1.0, unbalanced=None, **more
):
    ground = {"metric": metric, "spacing": spacing}
    s = beckmann.solve(a, b, method="proven", tol=tol, unbalanced=unbalanced, **ground, **more)
    (lower,), (upper,) = result_of(s).certificate
    true = true_distance(a - b, price=unbalanced, **ground)
    assert lower * (1 - ROUNDING) <= true <= upper * (1 + ROUNDING)
    assert lower <= s.distance <= upper
    assert (s.method, s.converged) == ("proven", converges)
    assert (upper <= lower * (1 + tol)) == converges

    plan, paid = s.plan(), (unbalanced or 0) * (s.created + s.destroyed).sum()
    assert plan.min() >= 0
    np.testing.assert_allclose(plan.sum(1), (a - s.destroyed).ravel(), atol=1e-12)
    np.testing.assert_allclose(plan.sum(0), (b - s.created).ravel(), atol=1e-12)
    assert plan_cost(plan, a.shape, **ground) + paid <= upper * (1 + ROUNDING)
    np.testing.assert_allclose(divergence(s.flux), a - b + s.created - s.destroyed, atol=1e-12)
    assert (s.potential * (a - b)).sum() >= lower * (1 - ROUNDING)
    assert (np.subtract.outer(*[s.potential.ravel()] * 2) <= costs(a.shape, **ground) + 1e-12).all()
    return s


@pytest.mark.parametrize("price", [None, 1.5, 200.0])
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(
    ("shape", "spacing"),
    [((31, 37), 1.0), ((24, 40), (2.5, 0.9)), ((11, 12, 10), 1.0), ((13, 9, 11), (1, 2, 0.6))],
)
def test_random_grids_against_pot(shape, spacing, metric, price):
    a, b = pair(0, shape)
    s = check(
        a, b * (1.1 if price else 1), metric=metric, spacing=spacing, unbalanced=price, tol=2e-4
    )
    assert s.levels


@pytest.mark.parametrize("tol", [0.02, 0.3])
def test_a_loose_tolerance_takes_few_directions(tol):
    """The envelopes are then much steeper than the metric allows, which the bound must undo."""
    a, b = (x / x.sum() for x in (blob((40, 45), (9, 8), 4), blob((40, 45), (20, 35), 4)))
    check(a, b, tol=tol)


@pytest.mark.parametrize("price", [None, 3.0])
@pytest.mark.parametrize(("shape", "tile"), [((44, 47), 256), ((12, 13, 11), 512), ((3, 400), 200)])
def test_in_tiles(monkeypatch, shape, tile, price):
    monkeypatch.setattr(proven, "WHOLE_CELLS", 0)
    monkeypatch.setattr(proven, "TILE_CELLS", tile)
    check(*pair(1, shape), unbalanced=price, tol=1e-4)


@pytest.mark.parametrize("kind", ["blobs", "points", "a handful", "one sided", "a priced line"])
def test_other_kinds_of_input(kind):
    shape = 40, 45
    blobs = [x / x.sum() for x in (blob(shape, (9, 9), 4), blob(shape, (25, 33), 6))]
    a, b, price = {
        "blobs": (*blobs, None),
        "points": (*scattered(2, shape, 500), None),
        "a handful": (*scattered(2, shape, 9), None),
        "one sided": (blobs[0] + blobs[1], blobs[1] / 2, 4.0),
        "a priced line": (*pair(3, (900,)), 4.0),
    }[kind]
    check(a, b, unbalanced=price, tol=1e-6)


def test_a_spent_budget_gives_true_bounds_and_a_warning():
    with pytest.warns(beckmann.ConvergenceWarning, match="not proven.*max_iter"):
        check(*pair(4, (33, 35)), converges=False, tol=1e-6, max_iter=1)


def test_batches_and_matrices():
    stack = np.array([*pair(5, (30, 31)), scattered(6, (30, 31), 5)[0]])
    true = [0, *(true_distance(stack[0] - x) for x in stack[1:])]
    lower, upper = beckmann.solve(stack[0], stack, ndim=2, method="proven").bounds()
    assert (lower <= np.multiply(true, 1 + ROUNDING)).all()
    assert (np.multiply(true, 1 - ROUNDING) <= upper).all()
    np.testing.assert_allclose(beckmann.pairwise(stack, method="proven")[0], true, rtol=5e-4)


def test_progress_is_reported_and_can_end_the_proof():
    seen = []

    def stop(progress):
        seen.append(progress.iteration)
        if 0 in seen and progress.iteration:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        beckmann.solve(*pair(7, (40, 40)), method="proven", callback=stop)
    assert seen[-1] == 1


def test_refusals():
    with pytest.raises(ValueError, match=r"volumes of up to 262,144.*\(65, 64, 64\).*sum"):
        beckmann.solve(*pair(8, (65, 64, 64)), method="proven", callback=pytest.fail)
    with pytest.raises(ValueError, match="rule"):
        beckmann.solve([1], [1], method="proven", rule=beckmann.PaperRule())


@pytest.mark.parametrize("tol", [1e-3, 1e-4])
def test_the_euclidean_rows_of_dotmark(data, request, tol):
    """Every row is proven at the default tolerance, and at the tighter one with `--full`."""
    with (data / "dotmark_exact.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["metric"] == "euclidean"]
    if tol < 1e-3 and not request.config.getoption("--full"):
        rows = [row for row in rows if row["a"] == "1001" and row["size"] != "128"]
    assert rows
    for row in rows:
        files = (data / "dotmark" / row["class"] / f"data{row['size']}_{row[k]}.csv" for k in "ab")
        s = beckmann.solve(*(np.loadtxt(f, delimiter=",") for f in files), method="proven", tol=tol)
        (lower,), (upper,) = result_of(s).certificate
        assert lower * (1 - 1e-9) <= float(row["w1"]) <= upper * (1 + 1e-9), row
        assert upper <= lower * (1 + tol), row
