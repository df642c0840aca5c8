"""The distance and the loss under PyTorch's transformations."""

import pickle
import runpy

import numpy as np
import pytest
import torch
from torch.utils.checkpoint import checkpoint

import beckmann
from beckmann.torch import WassersteinLoss
from documents import ROOT, run_examples
from libraries import METRICS
from oracles import blob, pair


def tensors(seed=0, shape=(2, 3, 10, 13), dtype=torch.float64):
    return [torch.tensor(5 * x + 1e-3, dtype=dtype, requires_grad=True) for x in pair(seed, shape)]


def gradient(function, a, b):
    return torch.autograd.grad(function(a, b), (a, b))


@pytest.mark.parametrize("backend", ["auto", "torch"])
@pytest.mark.parametrize("metric", METRICS)
def test_directional_derivatives(metric, backend):
    inputs = tensors(shape=(9, 12))

    def distance(a, b):
        return beckmann.distance(
            a, b, metric=metric, spacing=0.5, tol=1e-6, backend=backend, method="prox-pdhg"
        )

    for which, found in enumerate(gradient(distance, *inputs)):
        direction = inputs[which].detach() * torch.tensor(blob((9, 12), (2, 3), 3))
        ends = [
            [x.detach() + t * direction * (k == which) for k, x in enumerate(inputs)]
            for t in (3e-3, -3e-3)
        ]
        slope = (distance(*ends[0]) - distance(*ends[1])) / 6e-3
        assert float((found * direction).sum()) == pytest.approx(float(slope), rel=2e-2)


@pytest.mark.parametrize("normalize", [True, False])
def test_known_gradient(normalize):
    a = torch.tensor([0.5, 0.3, 0.2], requires_grad=True)
    found = beckmann.distance(a, torch.tensor([0.2, 0.3, 0.5]), normalize=normalize)
    (3 * found).backward()
    assert found.item() == pytest.approx(0.6)
    torch.testing.assert_close(a.grad - a.grad.mean(), torch.tensor([3.0, 0.0, -3.0]))


def test_reductions_channels_and_volumes():
    a, b = tensors()
    each = WassersteinLoss(reduction="none", metric="cityblock")(a, b)
    assert each.shape == (2, 3)
    torch.testing.assert_close(each[1, 2], beckmann.distance(a[1, 2], b[1, 2], metric="cityblock"))
    torch.testing.assert_close(WassersteinLoss(metric="cityblock")(a, b), each.mean())
    torch.testing.assert_close(WassersteinLoss(2, "sum", metric="cityblock")(a, b), each.sum())
    assert WassersteinLoss(3, "none")(a[None], b[None]).shape == (1, 2)
    with pytest.raises(ValueError, match="reduction"):
        WassersteinLoss(reduction="max")


def test_equal_sparse_and_hard_pairs_share_a_batch():
    spot = np.maximum(blob((20, 28), (4, 5), 1.5) - 0.1, 0)
    noise = pair(1, spot.shape)
    a = torch.tensor(np.stack([spot, spot, noise[0]]), requires_grad=True)
    b = torch.tensor(np.stack([spot, np.roll(spot, 15, axis=1), noise[1]]))
    each = WassersteinLoss(reduction="none")(a, b)
    each.sum().backward()
    assert each.tolist() == pytest.approx([0, 15, beckmann.distance(*noise)], rel=1e-3)
    assert a.grad.isfinite().all()
    assert not a.grad[0].any()
    assert a.grad[1, 4, 20] < a.grad[1, 4, 12] < a.grad[1, 4, 5]


def test_a_broadcast_target_sums_its_gradients():
    a, b = tensors()
    one = b[0, 0].detach().requires_grad_()
    many = one.detach().expand_as(a).clone().requires_grad_()
    found, expected = (gradient(WassersteinLoss(), a, x)[1] for x in (one, many))
    torch.testing.assert_close(found, expected.sum((0, 1)))


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16, torch.float32])
@pytest.mark.parametrize("backend", ["auto", "torch"])
def test_autocast_and_half_precision(dtype, backend, device):
    a, b = tensors(dtype=dtype)
    loss = WassersteinLoss(backend=backend, method="prox-pdhg")
    with torch.autocast(device.type, dtype=torch.bfloat16):
        found = loss(a, b)
    found.backward()
    assert (found.dtype, a.grad.dtype) == (torch.float32, dtype)
    with torch.no_grad():
        plain = loss(a.float(), b.float())
    assert not plain.requires_grad
    torch.testing.assert_close(found.detach(), plain)


def test_func_grad_and_vmap():
    a, b = tensors()
    loss = WassersteinLoss(reduction="sum")
    expected = gradient(loss, a, b)[0]
    torch.testing.assert_close(torch.func.grad(loss)(a, b), expected)
    torch.testing.assert_close(torch.vmap(torch.func.grad(loss), 1, 1)(a, b), expected)
    torch.testing.assert_close(torch.func.grad(lambda x: torch.vmap(loss)(x, b).sum())(a), expected)
    mapped = torch.vmap(beckmann.distance, (0, None))(a[0], b[0, 0])
    torch.testing.assert_close(mapped, beckmann.distance(a[0], b[0, 0], ndim=2))


@pytest.mark.filterwarnings("ignore::DeprecationWarning:torch")
@pytest.mark.parametrize(
    "function",
    [
        WassersteinLoss(metric="cityblock", spacing=np.array([1.0, 2.0])),
        lambda a, b: beckmann.distance(2 * a, b, ndim=2, tol=1e-2).sum(),
    ],
)
def test_compile(function):
    compiled = torch.compile(function, fullgraph=True, backend="aot_eager")
    for shape in ((2, 3, 10, 13), (3, 2, 8, 9)):
        a, b = tensors(shape=shape, dtype=torch.float32)
        torch.testing.assert_close(compiled(a, b), function(a, b))
        torch.testing.assert_close(gradient(compiled, a, b), gradient(function, a, b))


@pytest.mark.filterwarnings("ignore::DeprecationWarning:torch")
@pytest.mark.parametrize("normalize", [True, False])
def test_what_is_unsupported_raises(normalize):
    a, b = (torch.tensor(x) for x in pair(0, (6, 7)))

    def distance(x):
        return beckmann.distance(x, b, normalize=normalize)

    with pytest.raises(NotImplementedError, match="jvp"):
        torch.func.jvp(distance, (a,), (a,))
    with pytest.raises(NotImplementedError, match="second derivative"):
        torch.autograd.functional.hessian(distance, a)
    with pytest.raises(NotImplementedError, match="second derivative"):
        torch.func.grad(lambda x: torch.func.grad(distance)(x).sum())(a)


@pytest.mark.filterwarnings("ignore::DeprecationWarning:torch")
def test_compile_of_vmap_of_grad():
    a, b = (x.detach() for x in tensors())
    per_sample = torch.vmap(torch.func.grad(WassersteinLoss()))
    compiled = torch.compile(per_sample, fullgraph=True, backend="aot_eager")
    torch.testing.assert_close(compiled(a, b), per_sample(a, b))


def test_only_the_inputs_and_their_gradients_are_saved():
    a, b = tensors()
    saved = []
    with torch.autograd.graph.saved_tensors_hooks(lambda x: saved.append(x) or x, lambda x: x):
        beckmann.distance(a, b, ndim=2, backend="torch", method="prox-pdhg")
    assert [x.shape for x in saved] == [a.shape] * 4


def test_solution_is_detached_and_pickles():
    a, b = tensors(shape=(8, 9))
    s = pickle.loads(pickle.dumps(beckmann.solve(a, b, backend="torch", method="prox-pdhg")))
    assert not any(x.requires_grad for x in (s.distance, s.flux, s.potential, *s.bounds()))
    loss = WassersteinLoss(spacing=2.0)
    torch.testing.assert_close(pickle.loads(pickle.dumps(loss))(a, b), loss(a, b))


def test_the_example_finds_its_target(monkeypatch):
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    with torch.device("cpu"):  # It draws its tensors.
        scope = runpy.run_path(str(ROOT / "examples/plot_05_training.py"))
    mse, wasserstein = ((path[-1] - scope["TARGET"]).norm() for path in scope["paths"].values())
    assert mse > 30
    assert wasserstein < 0.5


@pytest.mark.parametrize(
    "options",
    [{"unbalanced": 2.0}, {"unbalanced": 50.0, "method": "prox-pdhg"}, {"method": "exact"}],
)
def test_gradients_of_the_unbalanced_and_exact_losses(options):
    a, b = tensors(shape=(1, 1, 9, 12))
    a = (1.5 * a).detach().requires_grad_()
    loss = WassersteinLoss(tol=1e-6, **options)
    direction = 1e-4 * torch.tensor(blob((9, 12), (2, 3), 3))
    slope = (loss(a + direction, b) - loss(a - direction, b)) / 2
    assert (gradient(loss, a, b)[0] * direction).sum().item() == pytest.approx(
        slope.item(), rel=2e-2
    )


def test_an_empty_prediction_is_pulled_towards_the_target():
    a = torch.zeros(1, 1, 8, 8, requires_grad=True)
    loss = WassersteinLoss(unbalanced=3.0)(a, torch.eye(8)[None, None])
    loss.backward()
    assert loss.item() == pytest.approx(24)
    torch.testing.assert_close(a.grad[0, 0].diagonal(), torch.full((8,), -3.0))


def test_the_docs(tmp_path, monkeypatch):
    assert run_examples(ROOT / "docs/gradients.md", tmp_path, monkeypatch, "torch")["loss"] > 0


@pytest.mark.filterwarnings("ignore::DeprecationWarning:torch")
@pytest.mark.parametrize("compiled", [False, True])
def test_a_gradient_that_only_an_outer_transform_wants(compiled):
    a, b = tensors(shape=(2, 6, 7))
    loss = WassersteinLoss(reduction="sum")
    expected = gradient(loss, a, b)

    def prepared(function):
        return (
            torch.compile(function, fullgraph=True, backend="aot_eager") if compiled else function
        )

    def mapped(x, y):
        return torch.vmap(loss)(x, y).sum()

    def checkpointed(x, y):
        return checkpoint(loss, x, y, use_reentrant=False)

    def value_beside_a_gradient(x, y):
        return torch.func.grad_and_value(loss)(x, y)[1]

    for function in (mapped, checkpointed):
        torch.testing.assert_close(gradient(prepared(function), a, b), expected)
    for function in (mapped, value_beside_a_gradient):
        found = prepared(torch.func.grad(function, argnums=1))(a.detach(), b.detach())
        torch.testing.assert_close(found, expected[1])


def test_the_loss_on_an_uneven_axis():
    gaps = torch.tensor([1.0, 2.0, 5.0, 0.5], dtype=torch.float64)
    a, b = torch.rand((2, 3, 5), dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    a.requires_grad_()
    found = beckmann.torch.WassersteinLoss(ndim=1, spacing=gaps.tolist())(a, b)
    passing = (a / a.sum(1, keepdim=True) - b / b.sum(1, keepdim=True)).cumsum(1)[:, :-1]
    right = (passing.abs() @ gaps).mean()
    torch.testing.assert_close(found, right)
    torch.testing.assert_close(*(torch.autograd.grad(x, a)[0] for x in (found, right)))


@pytest.mark.parametrize("normalize", [None, False])
@pytest.mark.parametrize("ratio", [0.7, 1.4])
def test_the_gradient_of_a_partial_match(normalize, ratio):
    a, b = torch.rand((2, 2, 3, 4), dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    loss = beckmann.torch.WassersteinLoss(partial=True, normalize=normalize, method="exact")
    assert torch.autograd.gradcheck(loss, (a.requires_grad_(), (b * ratio).requires_grad_()))
