"""What leaves the device under `backend="torch"`: the table in docs/backends.md, row by row."""

import math
from functools import partial

import numpy as np
import pytest
import scipy.ndimage
import torch

import beckmann
from beckmann import Grid
from beckmann.torch import WassersteinLoss, _forward
from beckmann_backends.torch import TorchBackend
from counting import as_if_on_a_device

SHAPE = 32, 40
CELLS = math.prod(SHAPE)
FEW = 7
"""The most numbers per item that a check of the inputs or of convergence reads."""
COARSEST_GRAPH = 200
"""More than the multigrid inverse has conductances there."""
WALL, DAM = np.zeros((2, *SHAPE), bool)
WALL[8:, 19] = DAM[:, 19] = True
SPHERE = beckmann.Sphere(np.linspace(-62, 62, 32), np.arange(40) * 9.0)
OPEN = {
    "box": None,
    "periodic": Grid(periodic=True),
    "cost": Grid(cost=1.0 + WALL),
    "sphere": SPHERE,
}

solve = partial(beckmann.solve, backend="torch", tol=1e-2)


@pytest.fixture
def pair():
    noise = np.random.default_rng(5).standard_normal((2, *SHAPE))
    smooth = scipy.ndimage.gaussian_filter(noise, 2, axes=(1, 2))
    return torch.asarray(np.exp(smooth / smooth.std()) * ~WALL)


@pytest.fixture
def downloads(monkeypatch):
    """A function that gives the sizes of the arrays that were read since it was last called."""
    sizes = []

    def watched(read):
        def method(x, *arguments, **keywords):
            sizes.append(x.numel())
            return read(x, *arguments, **keywords)

        return method

    def since_last(few=FEW):
        found, sizes[:] = [size for size in sizes if size > few], []
        return found

    for name in "numpy", "tolist", "__dlpack__":
        monkeypatch.setattr(torch.Tensor, name, watched(getattr(torch.Tensor, name)))
    monkeypatch.setattr(TorchBackend, "on_host", lambda *_: False)
    return since_last


def a_few_grids(sizes):
    return 1 <= len(sizes) <= 6 and set(sizes) == {CELLS}


@pytest.mark.parametrize("name", OPEN)
def test_what_leaves_the_device_without_walls(name, pair, downloads):
    downloads = partial(downloads, COARSEST_GRAPH if name == "cost" else FEW)
    solution = solve(*pair, domain=OPEN[name])
    assert solution.method == "prox-pdhg"
    assert solution.potential.any()
    assert solution.flux.any()
    assert downloads() == [CELLS] * (name == "cost")
    solution.bounds()
    on_a_grid = name in ("periodic", "cost")
    assert downloads() == [CELLS] * (on_a_grid + (name == "cost"))
    solve(*pair, domain=OPEN[name], certify=True)
    assert set(downloads()) == ({CELLS} if on_a_grid else set())


def test_a_price_downloads_for_the_flux_alone(pair, downloads):
    solution = solve(*pair, unbalanced=4)
    assert solution.potential.any()
    solution.bounds()
    assert downloads() == []
    assert solution.flux.any()
    assert a_few_grids(downloads())


@pytest.mark.parametrize(
    ("options", "once"),
    [
        ({"domain": Grid(walls=WALL)}, 0),
        ({"domain": Grid(walls=DAM)}, 2),
        ({"domain": Grid(walls=DAM), "unbalanced": 5}, 1),
        ({"domain": Grid(cost=1 + 1e5 * WALL)}, 1),
    ],
    ids=["walls", "regions", "priced regions", "barrier"],
)
def test_walls(options, once, pair, downloads):
    a = pair[0] * torch.asarray(~DAM)
    solution = solve(a, a.flip(0) if once == 2 else pair[1], **options)
    assert downloads(COARSEST_GRAPH) == [CELLS] * once
    assert solution.potential.any()
    assert downloads() == []
    assert solution.flux.any()
    assert a_few_grids(downloads(COARSEST_GRAPH))
    assert solution.flux.any()
    solution.bounds()
    assert downloads(COARSEST_GRAPH) == [CELLS] * 2


@pytest.mark.parametrize(
    ("domain", "expected"),
    [(None, []), (Grid(periodic=True), [40]), (Grid(cost=np.arange(1, 41)), [])],
)
def test_lines(domain, expected, pair, downloads):
    assert solve(*pair[:, 0], domain=domain).flux.any()
    assert downloads() == expected


def test_points_are_solved_on_the_host_unless_the_grid_is_asked_for(downloads):
    a, b = torch.zeros(2, *SHAPE)
    a[3, 2:12] = b[20:30, 30] = 1
    solution = solve(a, b)
    assert (solution.method, solution.backend) == ("exact", "torch")
    assert downloads() in ([20, 20], [20, 20, CELLS], [CELLS, 20, 20])
    solve(a, b, method="prox-pdhg")
    assert downloads() == []


def test_proofs_and_plans(pair, downloads):
    assert solve(*pair, method="proven").backend == "torch"
    assert a_few_grids(downloads())
    solve(*pair).plan()
    assert a_few_grids(downloads())
    solve(*pair).interpolate(0.5)
    assert a_few_grids(downloads())


@pytest.mark.parametrize(
    ("domain", "side", "leaves"),
    [(None, 40, False), (Grid(walls=WALL), 40, False), (None, 6, True)],
)
def test_the_loss(domain, side, leaves, pair, downloads):
    loss = WassersteinLoss(backend="torch", tol=1e-2, strict=False, domain=domain)
    a, b = pair[:, :side, :side]
    for _ in range(2):
        found = loss(a.requires_grad_(), b)
        assert bool(downloads(COARSEST_GRAPH if domain else FEW)) == leaves
        found.backward()
        assert downloads() == []


def test_screening_uploads_the_walls_once(pair):
    uploads, domain = {}, Grid(walls=WALL)
    for strict in True, False, True, False:
        with as_if_on_a_device() as seen:
            WassersteinLoss(backend="torch", tol=0.1, strict=strict, domain=domain)(*pair)
        uploads[strict] = seen["uploads"]
    assert uploads[False] == uploads[True]


@pytest.mark.parametrize("unbalanced", [None, 4])
def test_a_gradient_is_copied_only_if_it_is_the_potential(unbalanced, pair, monkeypatch):
    made, gradient = [], _forward.gradient

    def noted(*arguments, **keywords):
        made.append(gradient(*arguments, **keywords))
        return made[-1]

    monkeypatch.setattr(_forward, "gradient", noted)
    needs = _forward.Needs(wanted=(True, True), strict=True, averaged=0)
    options = {"backend": "torch", "tol": 0.1, "unbalanced": unbalanced}
    _, *found = _forward.evaluate(*pair, options, needs=needs)
    assert found[0].data_ptr() != found[1].data_ptr()
    assert [x is y for x, y in zip(found, made, strict=True)] == [unbalanced is None] * 2
