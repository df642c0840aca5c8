"""Distance matrices, here and on a local Dask cluster."""

import os
import signal
import tracemalloc

import numpy as np
import pytest
from distributed import Client, LocalCluster

import beckmann
from beckmann._cli import main
from beckmann._engine.request import Arrays
from oracles import blob, pair

STACK = pair(0, (7, 20, 18))[0]


def one_by_one(stack, others, **options):
    return np.array([[beckmann.distance(a, b, **options) for b in others] for a in stack])


@pytest.fixture
def batches(monkeypatch):
    """The size of each batch that is solved."""
    sizes, prepare = [], Arrays.problem

    def spy(source, request, items):
        sizes.append(len(items))
        return prepare(source, request, items)

    monkeypatch.setattr(Arrays, "problem", spy)
    return sizes


def test_each_pair_is_solved_once(batches):
    seen = []
    found = beckmann.pairwise(
        STACK, metric="cityblock", progress=lambda *counts: seen.append(counts)
    )
    assert sum(batches) == 21
    np.testing.assert_allclose(found, one_by_one(STACK, STACK, metric="cityblock"), rtol=1e-7)
    np.testing.assert_array_equal(found, found.T)
    assert seen == sorted(seen)
    assert seen[-1] == (21, 21)


def test_two_stacks_lists_and_precision(capsys):
    found = beckmann.pairwise(
        list(STACK[:2].astype("f4")), STACK[2:].astype("f4"), spacing=2, progress=True
    )
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, one_by_one(STACK[:2], STACK[2:], spacing=2), rtol=1e-3)
    assert "pairs" in capsys.readouterr().err
    assert beckmann.pairwise(STACK[:1]).tolist() == [[0]]


def test_the_memory_budget_bounds_the_batches(batches):
    stack = pair(1, (60, 20, 18))[0]
    beckmann.pairwise(stack[:3], tol=0.1)
    tracemalloc.start()
    beckmann.pairwise(stack, tol=0.1, memory=2e6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert max(batches) > 2
    assert peak < 2e6


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ([[*STACK, 0 * STACK[0]]], {}, r"stack \(batch item 7\) has no mass"),
        ([STACK, [STACK[0], -STACK[1]]], {}, r"others \(batch item 1\) has negative"),
        ([STACK, STACK[:, 1:]], {}, "same grid shape"),
        ([STACK], {"normalize": False}, "equal masses"),
        ([STACK], {"ndim": 1}, "reshape the stack"),
        ([STACK[0, 0]], {}, "first axis that counts images"),
        ([[]], {}, "stack is empty"),
        ([STACK], {"memory": 0}, "memory"),
        ([STACK], {"client": "localhost"}, "client"),
    ],
)
def test_bad_input_is_found_before_any_solve(batches, arguments, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        beckmann.pairwise(*arguments, **options)
    assert not batches


def test_one_warning_counts_the_pairs_that_fell_short():
    with pytest.warns(beckmann.ConvergenceWarning, match="21 of 21 pairs") as caught:
        beckmann.pairwise(STACK, max_iter=2)
    assert len(caught) == 1


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 60}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as own,
    ):
        yield own


CLUSTER = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


@CLUSTER
def test_nearest_on_a_cluster(client, batches):
    stack = np.array([blob((12, 40), (6, 3 + k**1.4), 1.5) for k in range(12)])
    distances, indices = beckmann.nearest(stack, k=2, client=client)
    assert not batches
    here = beckmann.nearest(stack, k=2)
    np.testing.assert_allclose(distances, here[0], rtol=1e-3)
    np.testing.assert_array_equal(indices, here[1])


@CLUSTER
def test_on_a_cluster_images_travel_once(client, monkeypatch, batches):
    sent, register, submit = [], client.register_plugin, client.submit
    monkeypatch.setattr(
        client,
        "register_plugin",
        lambda plugin, **more: sent.append(plugin.solve.images) or register(plugin, **more),
    )
    monkeypatch.setattr(
        client, "submit", lambda *args, **more: sent.append(args[2:]) or submit(*args, **more)
    )
    found = beckmann.pairwise(STACK, client=client, backend="numpy")
    assert not batches
    np.testing.assert_allclose(found, beckmann.pairwise(STACK), rtol=1e-7)
    np.testing.assert_array_equal(sent[0], STACK)
    assert all(x.dtype.kind == "i" for task in sent[1:] for x in task)
    after = client.run(
        lambda dask_worker: (len(dask_worker.transfer_incoming_log), list(dask_worker.plugins))
    )
    assert all(count == 0 and "beckmann" not in str(plugins) for count, plugins in after.values())


@CLUSTER
def test_a_worker_is_lost_in_mid_run(client):
    client.wait_for_workers(2)
    victims = list(client.run(os.getpid).values())[:1]

    def kill(done, total):
        assert done < total or not victims
        if victims:
            os.kill(victims.pop(), signal.SIGKILL)

    stack = pair(2, (12, 20, 18))[0]
    found = beckmann.pairwise(stack, client=client, backend="numpy", progress=kill, memory=1)
    np.testing.assert_allclose(found, beckmann.pairwise(stack), rtol=1e-7)


@CLUSTER
def test_the_command_on_a_cluster(client, tmp_path):
    files = [str(tmp_path / f"{k}.npy") for k in range(3)]
    for file, image in zip(files, STACK, strict=False):
        np.save(file, image)
    flags = ["--scheduler", client.scheduler.address, "--backend", "numpy"]
    assert main(["pairwise", *files, "-o", str(tmp_path / "m.csv"), *flags]) == 0
    found = np.loadtxt(tmp_path / "m.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
    np.testing.assert_allclose(found, beckmann.pairwise(STACK[:3]), rtol=1e-7)
