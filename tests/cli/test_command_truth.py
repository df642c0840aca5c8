"""The command says what its number is, proves the true one, and saves plans."""

import json

import numpy as np
import pytest
import scipy.sparse

from beckmann._cli import main
from oracles import blob, pair, plan_cost, scattered, true_distance

SHAPE = 40, 44
NOISE = pair(0, SHAPE)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(arrays, *flags, command="distance"):
        for name, x in zip("ab", arrays, strict=True):
            np.save(name, x)
        return main([command, "a.npy", "b.npy", *flags]), *capsys.readouterr()

    return run


def test_grid_bounds_are_called_so_and_short_moves_get_a_hint(run):
    code, out, err = run(NOISE, "--bounds")
    assert code == 0
    assert "not the true distance" in out
    assert err.count("\n") == err.count("--method proven") == 1
    assert json.loads(run(NOISE, "--json")[1])["bounds_are_true"] is False


@pytest.mark.parametrize(
    ("arrays", "flags"),
    [
        (NOISE, ["--metric", "cityblock"]),
        (NOISE, ["--method", "proven"]),
        (scattered(0, SHAPE, 30), []),
    ],
)
def test_true_bounds_need_neither(run, arrays, flags):
    _, out, err = run(arrays, "--bounds", *flags)
    assert "bounds" in out
    assert "true distance" not in out + err


def test_long_moves_get_no_hint(run):
    assert run([blob(SHAPE, (9, 9), 6), blob(SHAPE, (30, 33), 6)])[2] == ""


def test_proven_with_its_plan(run):
    _, out, _ = run(NOISE, "--method", "proven", "--json", "--save", "out.npz", "--plan")
    lower, upper = json.loads(out)["bounds"]
    assert lower <= true_distance(np.subtract(*NOISE)) * (1 + 1e-11) <= upper * (1 + 2e-11)
    with np.load("out.npz") as saved:
        plan = scipy.sparse.csr_array(
            (saved["plan_mass"], (saved["plan_source"], saved["plan_sink"]))
        )
        assert not saved["plan_item"].any()
    np.testing.assert_allclose([plan.sum(1), plan.sum(0)], np.reshape(NOISE, (2, -1)), atol=1e-13)
    assert plan_cost(plan, SHAPE) <= upper


def test_a_proven_matrix(run):
    found = float(run(NOISE, "--method", "proven", command="pairwise")[1].split()[1].split(",")[2])
    assert found == pytest.approx(true_distance(np.subtract(*NOISE)), rel=5e-4)


def test_a_plan_needs_a_file(run):
    code, _, err = run(NOISE, "--plan")
    assert code == 1
    assert "--save" in err
