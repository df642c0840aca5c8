"""Gradients and the loss on domains."""

import pickle
from functools import partial

import numpy as np
import pytest
import torch

import beckmann
from beckmann.torch import WassersteinLoss
from landscapes import numerical_gradients, small_domains


def inputs(walls):
    return np.where(walls, np.nan, np.random.default_rng(0).uniform(0.1, 1, (2, *walls.shape)))


@pytest.mark.filterwarnings("ignore:The .grad attribute")  # The compiler looks at it.
@pytest.mark.parametrize(("options", "walls"), small_domains())
@pytest.mark.parametrize("how", ["function", "pickled loss", "compiled loss"])
def test_gradients_against_finite_differences(options, walls, how):
    a, b = inputs(walls)
    x, y = (torch.tensor(own, requires_grad=True) for own in (a, b))
    if how == "function":
        found = beckmann.distance(x, y, **options)
    else:
        loss = pickle.loads(pickle.dumps(WassersteinLoss(**options)))
        if how == "compiled loss":
            loss = torch.compile(loss, backend="aot_eager", fullgraph=True)
        found = loss(x[None, None], y[None, None])
    found.backward()
    assert found.item() == pytest.approx(beckmann.distance(a, b, **options))
    for own, expected in zip((x, y), numerical_gradients(a, b, options), strict=True):
        np.testing.assert_allclose(own.grad.cpu(), expected, atol=1e-5)


def test_a_compiled_function_tells_domains_apart():
    a, b = torch.eye(8)[[7, 0]]
    compiled = torch.compile(
        lambda domain: beckmann.distance(a, b, domain=domain), backend="eager", fullgraph=True
    )
    for periodic, cost, true in ((True, 1, 1), (False, 1, 7), (True, 3, 3), (True, 1, 1)):
        domain = beckmann.Grid(periodic, cost=torch.full((8,), cost))
        assert compiled(domain).item() == pytest.approx(true)


RNG = np.random.default_rng(1)
COST, (FIRST, SECOND) = RNG.uniform(2, 5, (5, 6)), RNG.uniform(0.1, 1, (2, 2, 5, 6)) ** 3
WALLS = np.zeros((5, 6), bool)
WALLS[1:3, 2] = True
GLOBE = partial(beckmann.Sphere, np.linspace(-90, 70, 5), np.arange(0, 360, 60), radius=2)
EXACT = {"metric": "cityblock", "method": "exact"}


@pytest.mark.parametrize(
    ("make", "cost", "options"),
    [
        (partial(beckmann.Grid, walls=WALLS), COST, {**EXACT, "spacing": (0.5, 2)}),
        (partial(beckmann.Grid, True), COST, {**EXACT, "unbalanced": 3.0}),
        (beckmann.Grid, COST, {"metric": "cityblock", "method": "prox-pdhg"}),
        (partial(beckmann.Grid, (False, True), WALLS), COST, {"spacing": (3, 2)}),
        (beckmann.Grid, COST, {"metric": "chebyshev"}),
        (beckmann.Grid, COST, {"unbalanced": 4.0}),
        (partial(GLOBE, density=True), COST, {}),
        (partial(beckmann.Grid, True), COST.reshape(1, 30), {"spacing": 0.3}),
        (beckmann.Grid, COST.reshape(3, 2, 5), {}),
    ],
)
def test_the_gradient_in_the_cost_against_finite_differences(make, cost, options):
    a, b = (x.reshape(2, *cost.shape) for x in (FIRST, SECOND))
    options, weights = {"ndim": cost.ndim, "tol": 1e-5, **options}, np.array([1.0, 3.0])
    tensor = torch.tensor(cost, requires_grad=True)
    loss = WassersteinLoss(reduction="none", domain=make(cost=tensor), **options)
    (loss(torch.tensor(a), torch.tensor(b)) @ torch.tensor(weights)).backward()
    nudge = 3e-3 * cost * np.random.default_rng(2).choice([-1, 1], cost.shape)
    high, low = (
        beckmann.distance(a, b, domain=make(cost=cost + x), **options) @ weights
        for x in (nudge, -nudge)
    )
    terms = tensor.grad.cpu().numpy() * nudge
    assert terms.sum() == pytest.approx((high - low) / 2, abs=3e-3 * np.abs(terms).sum())


@pytest.mark.parametrize("metric", ["euclidean", "cityblock", "chebyshev"])
@pytest.mark.parametrize("value", [2.0, 1e4], ids=["even", "barrier"])
def test_the_gradient_in_the_cost_is_the_length_of_the_way_in_each_cell(metric, value):
    a, b, way = torch.zeros(3, 2 if value > 2 else 1, 5)
    a[0, 0] = b[0, 4] = 3
    way[0] = torch.tensor([0.5, 1, 1, 1, 0.5]) * 3 * 7
    cost = torch.full(a.shape, value)
    cost[0] = 2
    a.requires_grad_(), cost.requires_grad_()
    domain = beckmann.Grid(cost=cost, walls=a < 0).largest_region()
    beckmann.distance(a, b, domain=domain, metric=metric, spacing=7, normalize=False).backward()
    torch.testing.assert_close(cost.grad, way, atol=0.1, rtol=0)
    assert (a.grad[0, 0] - a.grad[0, 4]).item() == pytest.approx(56, rel=1e-2)


def test_an_even_cost_has_the_gradient_of_the_grid_problem():
    a, b = torch.zeros(2, 7, 7)
    a[1, 1] = b[5, 5] = 1
    cost = torch.full((7, 7), 2.0, requires_grad=True)
    found = beckmann.distance(a, b, domain=beckmann.Grid(cost=cost))
    found.backward()
    assert 2 * cost.grad.sum().item() == pytest.approx(found.item(), rel=3e-3)
    assert found.item() == pytest.approx(8 * 2**0.5, rel=3e-3)


@pytest.mark.filterwarnings("ignore:a prediction is empty")
def test_the_gradient_in_the_cost_under_vmap_and_with_an_empty_item():
    a, b, cost = torch.tensor(FIRST), torch.tensor(SECOND), torch.tensor(COST, requires_grad=True)
    options = {"domain": beckmann.Grid(cost=cost), **EXACT}
    each = torch.vmap(partial(beckmann.distance, **options))(a, b)
    a = a * torch.tensor([1, 0])[:, None, None]
    lenient = WassersteinLoss(reduction="sum", strict=False, **options)(a, b)
    torch.testing.assert_close(*(torch.autograd.grad(x, cost) for x in (each[0], lenient)))


def test_the_gradient_in_the_cost_is_never_dropped():
    a, b, cost = torch.tensor(FIRST), torch.tensor(SECOND), torch.tensor(COST, requires_grad=True)
    options = {"domain": beckmann.Grid(cost=cost), "ndim": 2}
    with pytest.raises(TypeError, match="cost requires a gradient"):
        beckmann.distance(FIRST, SECOND, **options)
    with torch.no_grad():
        value = beckmann.distance(FIRST, SECOND, **options, **EXACT)
    # A solution never has one.
    assert beckmann.solve(a, b, **options, **EXACT).distance.numpy() == pytest.approx(value)
    with pytest.raises(NotImplementedError, match="cost cannot be followed"):
        torch.func.grad(lambda x: beckmann.distance(a[0], b[0], domain=beckmann.Grid(cost=x)))(cost)
    with pytest.raises(TypeError, match="cost requires a gradient"):
        torch.compile(WassersteinLoss(**options), backend="eager", fullgraph=True)(a, b)
    with pytest.raises(ValueError, match="has a gradient in cost only"):
        beckmann.distance(a, b, metric="chebyshev", method="exact", **options)
    found = beckmann.distance(a, b, **options, **EXACT).sum()
    with pytest.raises(NotImplementedError, match="no second derivative"):
        torch.autograd.grad(found, cost, create_graph=True)[0].sum().backward()
    assert pickle.loads(pickle.dumps(options["domain"])) == beckmann.Grid(cost=COST)
    with torch.no_grad():
        cost += 1
    with pytest.raises(ValueError, match="cost has changed"):
        beckmann.distance(a, b, **options)
