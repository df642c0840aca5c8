"""A plug-in that was written for commit 6c0d718 still conforms, and still solves."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import beckmann
from beckmann.backend import _registry, check_backend
from oracles import pair

PLUGIN = Path(__file__).parents[1] / "released" / "6c0d718" / "beckmann_own_walls.py"
WALL = np.zeros((24, 32), bool)
WALL[6:, 15] = True


@pytest.fixture
def calls(monkeypatch):
    """Offer the plug-in as `backend="walls"`, and give its count of calls."""
    module = runpy.run_path(PLUGIN)
    point = SimpleNamespace(load=lambda: module["OwnWallsBackend"])
    monkeypatch.setitem(_registry._entry_points(), "walls", point)
    yield module["calls"]
    _registry._attempt.cache_clear()


def test_it_conforms(calls):
    primitives = ["halve", "weighted_sweep", "multigrid"]
    check_backend("walls", primitives=primitives)
    assert set(calls) == set(primitives)


@pytest.mark.parametrize(
    "options",
    [
        {"domain": beckmann.Grid(walls=WALL)},
        {"domain": beckmann.Grid(cost=1 + 2 * WALL), "unbalanced": 3.0},
    ],
    ids=["walls", "cost"],
)
def test_it_solves_behind_walls_and_under_a_cost(calls, options):
    a, b = (x * ~WALL for x in pair(0, WALL.shape))
    found, expected = (
        beckmann.distance(a, b, method="prox-pdhg", backend=name, **options)
        for name in ("walls", "numpy")
    )
    assert found == pytest.approx(expected, rel=1e-3)
    assert {"weighted_sweep", "multigrid"} <= set(calls)


def test_it_halves_large_images(calls):
    y, x = np.mgrid[:256, :256]
    a, b = (np.exp(-((y - 128) ** 2 + (x - centre) ** 2) / 500) for centre in (100, 150))
    assert beckmann.distance(a, b, backend="walls") == pytest.approx(50, rel=1e-3)
    assert calls["halve"]
