"""What is asked of a device, and that sharing the levels with the host changes no answer."""

import gc
import sys
from contextlib import contextmanager

import numpy as np
import pytest
import scipy.ndimage
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import beckmann
from beckmann._base import tables
from beckmann.backend import _registry
from beckmann_backends.torch import TorchBackend
from counting import as_if_on_a_device


def fields(*shape, blur=0.04):
    noise = np.random.default_rng(5).standard_normal((2, *shape))
    smooth = scipy.ndimage.gaussian_filter(noise, blur * shape[-1], axes=(-2, -1))
    return torch.asarray(np.exp(smooth / smooth.std()), device="cpu")


def second_solve(a, b, backend):
    for _ in range(2):
        with as_if_on_a_device() as seen:
            solution = beckmann.solve(a.float(), b.float(), backend=backend)
            potential = solution.potential
    expected = beckmann.distance(a.numpy(), b.numpy(), tol=1e-4, backend="numpy")
    assert (potential * (a / a.sum() - b / b.sum())).sum().item() == pytest.approx(expected, 1e-3)
    return seen, sum(level.iterations for level in solution.levels)


@pytest.mark.parametrize(
    ("backend", "launches", "uploads"), [("auto", 2500, 10), ("torch", 8000, 40)]
)
def test_photographs_ask_little_of_the_device(backend, launches, uploads, data):
    files = (data / f"dotmark/ClassicImages/data512_{k}.csv" for k in (1002, 1009))
    a, b = (torch.asarray(np.loadtxt(file, delimiter=","), device="cpu") for file in files)
    seen, _ = second_solve(a, b, backend)
    assert 100 < seen["launches"] <= launches
    assert 0 < seen["uploads"] <= uploads


def test_an_iteration_is_few_launches_and_tables_are_not_sent_again():
    seen, iterations = second_solve(*fields(128, 128), "torch")
    assert 30 < seen["launches"] / iterations < 75
    assert 0 < seen["uploads"] < seen["reads"]


def test_a_sphere_keeps_its_tables_on_the_device():
    sphere = beckmann.Sphere(lat=np.linspace(-80, 80, 24), lon=np.arange(48) * 7.5)
    for _ in range(2):
        with as_if_on_a_device() as seen:
            beckmann.distance(*fields(24, 48), backend="torch", domain=sphere)
    assert 0 < seen["uploads"] <= seen["reads"] + 2


def test_auto_leaves_a_small_problem_to_the_host_and_a_named_backend_does_not():
    launches = {}
    for backend in ("auto", "torch"):
        with as_if_on_a_device() as seen:
            assert torch.is_tensor(beckmann.solve(*fields(40, 40), backend=backend).potential)
        launches[backend] = seen["launches"]
    assert launches["auto"] < 20
    assert launches["torch"] > 1000


WALL = np.zeros((40, 36), dtype=bool)
WALL[8:, 17] = True


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"unbalanced": 4.0},
        {"method": "pdhg", "tol": 1e-2},
        {"certify": True, "tol": 1e-2},
        {"rule": beckmann.PaperRule(), "stencil": "forward"},
        {"domain": beckmann.Grid(periodic=(False, True))},
        {"domain": beckmann.Grid(walls=WALL), "metric": "cityblock", "tol": 1e-2},
    ],
    ids=lambda options: "-".join(options),
)
def test_the_handover_from_the_host_changes_nothing(options, monkeypatch):
    monkeypatch.setattr(TorchBackend, "filling_cells", 2000)  # The finest level alone has more.
    a, b = fields(2, 40, 36) * (torch.asarray(~WALL, device="cpu") if "metric" in options else 1)
    with as_if_on_a_device() as seen:
        found = beckmann.solve(a, b, ndim=2, **options)
    expected = beckmann.solve(a.numpy(), b.numpy(), ndim=2, backend="numpy", **options)
    assert seen["launches"] > 100
    assert len(found.levels) > ("metric" not in options)  # Walls have one level.
    np.testing.assert_allclose(found.distance, expected.distance, rtol=1e-6)


@pytest.mark.parametrize("size", [1, 3])
def test_a_coarse_level_settles_the_number_on_either_side(size):
    a, b = fields(size, 512, 512, blur=0.1)
    shapes = []
    with as_if_on_a_device():
        found = beckmann.distance(a, b, ndim=2, callback=lambda at: shapes.append(at.shape))
    assert max(shapes) < (512, 512)
    expected = beckmann.distance(a.numpy(), b.numpy(), ndim=2, backend="numpy")
    np.testing.assert_allclose(found, expected, rtol=1e-4)


class Products(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.dtypes = set()

    def __torch_dispatch__(self, op, types, args=(), kwargs=None):
        if op.overloadpacket.__name__ in ("mm", "bmm"):
            self.dtypes.add(args[0].dtype)
        return op(*args, **(kwargs or {}))


@pytest.mark.parametrize("on_sphere", [False, True])
def test_neither_tf32_nor_autocast_reaches_the_products(on_sphere, device):
    a, b = fields(24, 48).float().to(device)
    sphere = beckmann.Sphere(lat=np.linspace(-80, 80, 24), lon=np.arange(48) * 7.5)

    def dtypes():
        with torch.autocast(device.type, dtype=torch.bfloat16), Products() as products:
            beckmann.distance(a, b, backend="torch", domain=sphere if on_sphere else None)
        return products.dtypes

    assert dtypes() == {torch.float32}
    torch.set_float32_matmul_precision("medium")
    try:
        assert dtypes() == {torch.float64}
    finally:
        torch.set_float32_matmul_precision("highest")


def test_kept_tables_are_bounded_and_outlive_inference_mode(monkeypatch):
    monkeypatch.setattr(tables, "MAX_VALUES", 5000)
    for side in range(20, 30):
        with torch.inference_mode():
            first = beckmann.distance(*fields(side, side), backend="torch", tol=0.1)
    assert 0 < sum(size for _, size in tables._kept.values()) <= 5000
    assert beckmann.distance(*fields(side, side), backend="torch", tol=0.1) == first


def test_asking_for_the_widest_float_keeps_no_objects():
    backend, device = _registry.load("torch"), torch.device("cpu")
    backend.widest_float(device)
    gc.collect()
    before = sys.getallocatedblocks()
    for _ in range(500):
        backend.widest_float(device)
    gc.collect()
    assert sys.getallocatedblocks() - before < 100


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_bfloat16_images_reach_a_cluster_with_their_own_rounding():
    distributed = pytest.importorskip("distributed")
    stack = fields(2, 12, 12).reshape(4, 12, 12)
    stack = (stack / stack.sum((1, 2), keepdim=True)).bfloat16()
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(processes=False, n_workers=1, **local) as client:
        found = beckmann.pairwise(stack, client=client, normalize=False)
    torch.testing.assert_close(found, beckmann.pairwise(stack, normalize=False), rtol=2e-3, atol=0)


class OutOfScope(TorchDispatchMode):
    """Notes the work that CuPy would refuse on a second GPU."""

    def __init__(self):
        super().__init__()
        self.depth, self.found = 0, []

    @contextmanager
    def scope(self, _):
        self.depth += 1
        yield
        self.depth -= 1

    def __torch_dispatch__(self, op, types, args=(), kwargs=None):
        if not (self.depth or op.is_view or "empty" in str(op)):  # Empty ones probe for dtypes.
            self.found.append(str(op))
        return op(*args, **(kwargs or {}))


def test_all_work_is_in_the_scope_of_the_device(monkeypatch):
    stack, watch = fields(2, 20, 20).reshape(4, 20, 20), OutOfScope()
    monkeypatch.setattr(TorchBackend, "scope", watch.scope)
    with watch:
        solution = beckmann.solve(stack[0], stack[1], unbalanced=3, backend="torch")
        parts = solution.created, solution.destroyed, solution.potential, *solution.bounds()
        matrix = beckmann.pairwise(stack, backend="torch")
    assert watch.found == []
    assert all(x.max() > 0 for x in (*parts, matrix))
