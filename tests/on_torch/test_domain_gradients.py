"""Gradients and the loss on domains."""

import pickle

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
