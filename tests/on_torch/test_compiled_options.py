"""Options on their way through `torch.compile`."""

import numpy as np
import pytest
import torch
from torch._dynamo.testing import CompileCounterWithBackend

import beckmann
from beckmann.torch import WassersteinLoss

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:torch")

CALLS = 10
"""More than the eight compilations that PyTorch allows one function."""


def inputs(width=8):
    a, b = torch.tensor(np.random.default_rng(0).uniform(0.1, 1, (2, 2, 6, width)))
    return a.clone().requires_grad_(), b.clone()


def compilations(function, calls, **keywords):
    """How many it takes to give, for each call, the very value and gradient of eager mode."""
    torch.compiler.reset()
    counter = CompileCounterWithBackend("aot_eager")
    compiled = torch.compile(function, backend=counter, fullgraph=True, **keywords)
    for a, *rest in calls:
        values = [own(a, *rest) for own in (compiled, function)]
        torch.testing.assert_close(*values, rtol=1e-12, atol=0)
        torch.testing.assert_close(*(torch.autograd.grad(x.sum(), a) for x in values))
    return counter.frame_count


@pytest.mark.parametrize(
    "options",
    [
        {"spacing": np.float64(0.3), "device": torch.device("cpu")},
        {"spacing": np.array([0.3, 2.0]), "levels": np.int64(2), "normalize": np.True_},
        {"spacing": (np.float32(0.3), 2), "device": torch.device("cpu"), "backend": "torch"},
        {"spacing": torch.tensor([0.3, 2.0]), "unbalanced": torch.tensor(1.5)},
    ],
)
def test_options_that_are_no_literals(options):
    loss = WassersteinLoss(**options)

    def both(a, b):
        return beckmann.distance(a, b, ndim=2, **options) + loss(a, b)

    compilations(both, [inputs()])


def test_floats_that_change_between_calls():
    def distance(a, b, x):
        return beckmann.distance(a, b, ndim=2, spacing=x, tol=x / 100, unbalanced=3 * x)

    assert compilations(distance, [(*inputs(), 0.1 + k / 7) for k in range(CALLS)]) <= 2


def test_options_that_follow_a_dynamic_shape():
    def distance(a, b):
        rows, columns = a.shape[-2:]
        return beckmann.distance(
            a, b, ndim=2, spacing=(1 / rows, 1 / columns), max_iter=1000 * columns
        )

    assert compilations(distance, [inputs(7 + k) for k in range(CALLS)], dynamic=True) == 1


def test_ndim_may_change():
    calls = [(*inputs(), ndim) for ndim in (1, 2, 3, None)]
    compilations(lambda a, b, ndim: beckmann.distance(a, b, ndim=ndim), calls)


@pytest.mark.parametrize("held_by_a_loss", [False, True])
def test_domains_that_change_between_calls(held_by_a_loss):
    lat, lon = np.linspace(-50, 50, 6), np.arange(8) * 45
    spheres = [beckmann.Sphere(lat, lon, radius=1 + k) for k in range(CALLS)]
    domains = [*spheres, beckmann.Grid(periodic=True)]
    if held_by_a_loss:
        calls = [(*inputs(), WassersteinLoss(domain=domain)) for domain in domains]
        assert compilations(lambda a, b, loss: loss(a, b), calls) <= 3
    else:
        calls = [(*inputs(), domain) for domain in domains]
        assert compilations(lambda a, b, x: beckmann.distance(a, b, ndim=2, domain=x), calls) <= 3


def test_numbers_under_vmap_of_grad():
    a, b = (x.detach() for x in inputs())
    per_sample = torch.vmap(torch.func.grad(WassersteinLoss(spacing=(0.3, 2.0), tol=1e-2)))
    compiled = torch.compile(per_sample, fullgraph=True, backend="aot_eager")
    torch.testing.assert_close(compiled(a, b), per_sample(a, b))


def test_a_bad_number_gets_the_usual_error():
    compiled = torch.compile(
        lambda a, b: beckmann.distance(a, b, spacing=-0.5), fullgraph=True, backend="aot_eager"
    )
    with pytest.raises(ValueError, match="spacing must be positive"):
        compiled(*inputs())
