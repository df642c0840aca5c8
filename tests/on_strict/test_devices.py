"""Devices that lack float64, and the count of reads from a device."""

import array_api_strict as xp
import numpy as np
import pytest

import beckmann
from beckmann.backend import Backend
from oracles import blob, graph_lp, pair


@pytest.mark.parametrize("device", ["no_float64", "no_x64"])
@pytest.mark.parametrize("change", [1.0, 1e-5])
def test_without_float64(device, change):
    a = (1 + 100 * pair(0, (20, 19))[0]).astype("f4")
    b = (a * (1 + change * blob(a.shape, (4, 5), 5))).astype("f4")
    s = beckmann.solve(
        *(xp.asarray(x, device=xp.Device(device)) for x in (a, b)), metric="cityblock"
    )
    a, b = a.astype(float), b.astype(float)
    rho = a / a.sum() - b / b.sum()
    true = graph_lp(rho - rho.mean(), "cityblock")
    lower, upper = map(float, s.bounds())
    assert (s.flux.dtype, s.potential.device) == (xp.float32, xp.Device(device))
    assert float(s.distance) == pytest.approx(true, rel=1e-3)
    assert 0.99 * true < lower <= true <= upper < 1.01 * true


def test_integers_give_the_widest_float_of_the_device():
    a, b = (xp.asarray(x, device=xp.Device("no_float64")) for x in ([1, 0], [0, 1]))
    assert beckmann.distance(a, b).dtype == xp.float32


def test_the_host_reads_only_at_checks(monkeypatch):
    reads, checks, fetch = [], [], Backend.fetch
    monkeypatch.setattr(Backend, "fetch", lambda self, x: reads.append(x.shape) or fetch(self, x))
    a, b = (xp.asarray(x, device=xp.Device("device1")) for x in pair(1, (20, 19)))
    s = beckmann.solve(a, b, callback=checks.append)
    assert len(reads) == len(checks) + 5  # The last of them is for the test of the flux.
    assert len(checks) < sum(level.iterations for level in s.levels) / 3


def test_another_backend_by_name():
    a, b = pair(2, (9, 9))
    found = beckmann.distance(xp.asarray(a), xp.asarray(b), backend="numpy")
    assert found.__array_namespace__() is xp
    assert float(found) == beckmann.distance(np.asarray(a), b, backend="numpy")


def test_points_and_read_take_arrays_from_a_device():
    x = xp.asarray([[0.0, 1.0], [2.0, 3.0]], device=xp.Device("device1"))
    points = beckmann.Points(x, x[0, :])
    assert (points.coordinates.tolist(), points.weights.tolist()) == ([[0, 1], [2, 3]], [0, 1])
    assert beckmann.read(x).values.tolist() == [[0, 1], [2, 3]]
