"""Points as targets and as predictions."""

import numpy as np
import pytest
import torch

import beckmann
from beckmann import Points
from beckmann.torch import WassersteinLoss, splat


def leaves(*shapes):
    rng = np.random.default_rng(0)
    return [torch.tensor(rng.uniform(0.5, 4, shape), requires_grad=True) for shape in shapes]


@pytest.mark.parametrize("shape", [(6,), (6, 7), (5, 6, 7)])
def test_splat_keeps_mass_and_mean_place_and_has_their_gradient(shape):
    places, weights = leaves((2, 3, 4, len(shape)), (2, 3, 4))
    grid = splat(places, weights, shape=shape).flatten(2)
    cells = torch.tensor(np.indices(shape).reshape(len(shape), -1).T, dtype=grid.dtype)
    torch.testing.assert_close(grid.sum(-1), weights.sum(-1))
    torch.testing.assert_close(grid @ cells, (weights[..., None] * places).sum(-2))
    assert torch.autograd.gradcheck(
        lambda *x: splat(*x, shape=shape), (places, weights), fast_mode=True
    )


def test_splat_of_padding_and_of_points_on_and_beyond_the_edge():
    places = torch.tensor([[np.nan, np.nan], [2, 3], [-5, 1], [1, 1]], requires_grad=True)
    grid = splat(places, torch.tensor([0.0, 1, 2, 4]), shape=(3, 4))
    assert grid.tolist() == [[0, 2, 0, 0], [0, 4, 0, 0], [0, 0, 0, 1]]
    (grid * torch.arange(4)).sum().backward()
    assert places.grad.tolist() == [[0, 0], [0, 1], [0, 2], [0, 4]]
    with pytest.raises(ValueError, match="positions has shape"):
        splat(places, shape=(3, 4, 5))


def test_a_splatted_point_is_pulled_towards_its_target():
    place = torch.tensor([[[3.3, 4.4]]], requires_grad=True)
    target = splat(torch.tensor([[[15, 20]]]), shape=(24, 24))
    WassersteinLoss()(splat(place, shape=(24, 24)), target).backward()
    assert place.grad.flatten().tolist() == pytest.approx([-0.6, -0.8], abs=0.02)


@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"metric": "cityblock"},
        {"metric": "chebyshev"},
        {"unbalanced": 0.6},
        {"unbalanced": 50.0},
        {"partial": True},
    ],
)
def test_the_gradient_between_points_is_that_of_finite_differences(ndim, options):
    def distance(x, u, y, v):
        return beckmann.distance(Points(x, u, unit="km"), Points(1000 * y, v, unit="m"), **options)

    assert torch.autograd.gradcheck(distance, leaves((5, ndim), 5, (4, ndim), 4), atol=1e-5)


def test_points_follow_their_tensor_through_the_steps_of_an_optimiser():
    place = torch.zeros(1, 2, requires_grad=True)
    moving, target, optimiser = Points(place), Points([[3, 4]]), torch.optim.SGD([place], lr=1)
    for left in 5, 4, 3:
        optimiser.zero_grad()
        distance = beckmann.distance(moving, target)
        assert (distance.dtype, distance.item()) == (torch.float32, pytest.approx(left))
        distance.backward()
        optimiser.step()


def test_equal_points_have_no_pull():
    (x,) = leaves((4, 2))
    beckmann.distance(Points(x), Points(x.detach())).backward()
    assert not x.grad.any()


def test_no_gradient_on_a_sphere():
    with pytest.raises(ValueError, match="flat space"):
        beckmann.distance(Points(*leaves((4, 2)), unit="degree"), Points.on_sphere(1, 2))
