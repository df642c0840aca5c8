"""Where tensors are worked on, and what comes back."""

import numpy as np
import pytest
import torch

import beckmann
from oracles import blob, pair

GRID = {"method": "prox-pdhg"}


@pytest.fixture
def inputs():
    return [torch.tensor(x) for x in pair(0, (24, 20))]


def test_tensors_are_made_on_the_device_under_test(inputs, request):
    assert inputs[0].device.type == torch.device(request.config.getoption("--device") or "cpu").type


def test_the_torch_backend_stays_in_torch_and_seldom_synchronises(inputs, monkeypatch):
    for name in ("numpy", "__array__", "__dlpack__", "item", "__float__", "__bool__", "__int__"):
        monkeypatch.setattr(torch.Tensor, name, lambda *_, **__: pytest.fail("left torch"))
    reads, tolist = [], torch.Tensor.tolist
    monkeypatch.setattr(torch.Tensor, "tolist", lambda x: reads.append(x.numel()) or tolist(x))
    checks = []
    s = beckmann.solve(*inputs, backend="torch", tol=1e-4, callback=checks.append, **GRID)
    assert s.flux.shape[1:] == s.potential.shape
    # Two reads are for the inputs, one for the first step, and one for the test of the flux.
    assert len(reads) == len(checks) + 4
    assert len(checks) < sum(level.iterations for level in s.levels) / 4
    assert max(reads) < 10


@pytest.mark.parametrize("backend", ["auto", "numpy", "numba", "torch"])
def test_results_follow_the_inputs(inputs, backend, device):
    a, b = inputs
    s = beckmann.solve(a.T, b.T, backend=backend, **GRID)
    automatic = "numba" if device.type == "cpu" else "torch"
    assert s.backend == (automatic if backend == "auto" else backend)
    for x in (s.distance, s.flux, s.potential):
        assert (type(x), x.device) == (torch.Tensor, a.device)
    plain = beckmann.solve(
        *(x.cpu().numpy()[::-1] for x in inputs),
        backend=backend,
        init=beckmann.solve(a, b, **GRID),
        **GRID,
    )
    assert isinstance(plain.flux, np.ndarray)
    assert plain.distance == pytest.approx(s.distance.item(), rel=2e-3)


def test_integers_give_float64():
    assert (
        beckmann.distance(torch.tensor([1, 0]), torch.tensor([False, True])).dtype == torch.float64
    )


def test_mixed_inputs_and_missing_devices(inputs):
    a, b = inputs
    with pytest.raises(TypeError, match="torch array and b is a numpy array"):
        beckmann.distance(a, b.cpu().numpy())
    with pytest.raises(ValueError, match="different devices"):
        beckmann.distance(a, b.to("meta"))
    with pytest.raises(ValueError, match="device='cuda:99'"):
        beckmann.distance(a, b, device="cuda:99")


class Distances(torch.utils.data.Dataset):
    def __len__(self):
        return 2

    def __getitem__(self, index):
        return beckmann.distance(*pair(index, (80, 40, 40)), ndim=2, threads=2, tol=1e-2, **GRID)


@pytest.mark.filterwarnings("ignore:.*fork.*", "ignore:This DataLoader will create")
def test_beside_torch_and_in_forked_loader_workers():
    threads = torch.get_num_threads()
    expected = [Distances()[k] for k in range(2)]
    loader = torch.utils.data.DataLoader(
        Distances(), batch_size=None, num_workers=2, multiprocessing_context="fork", timeout=120
    )
    with torch.device("cpu"):  # A forked worker cannot use CUDA.
        np.testing.assert_array_equal([x.numpy() for x in loader], expected)
    assert torch.get_num_threads() == threads


def test_a_gradient_reaches_the_finest_grid():
    a, b = (torch.tensor(blob((256, 256), centre, 22)) for centre in ((77, 64), (166, 180)))

    def traced(x):
        seen = []
        return beckmann.distance(x, b, tol=3e-3, callback=seen.append), seen[-1].shape

    assert traced(a)[1] < (256, 256)
    found, last = traced(a.requires_grad_())
    found.backward()
    assert last == (256, 256)
    assert a.grad.abs().max() > 0
