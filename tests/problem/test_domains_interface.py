"""Domains as objects, what is refused, and how they pass through labels, pairwise and plug-ins."""

import copy
import pickle

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import beckmann
from beckmann import Grid, Sphere, solve
from beckmann.backend import Backend, DomainStencil, _registry, check_backend, takes_domains
from landscapes import min_cost_flow, on_open_cells, rough
from oracles import pair

SHAPE = 12, 12
A, B = pair(0, SHAPE)
ROUGH = rough(0, SHAPE, (False, True))
WALLS, COST = ROUGH["walls"], ROUGH["cost"]
LAT, LON = np.linspace(-55, 55, 12), np.arange(0, 360, 30.0)


@pytest.mark.parametrize("make", [Grid, lambda **own: Sphere(LAT, LON, **own)])
def test_domains_are_values(make):
    walls, cost = WALLS.copy(), COST.copy()
    domain = make(walls=walls, cost=cost)
    walls[:], cost[:] = False, 1
    size, solution = len(pickle.dumps(domain)), solve(A, B, domain=domain)
    assert len(pickle.dumps(domain)) == size
    for twin in (
        pickle.loads(pickle.dumps(domain)),
        copy.deepcopy(domain),
        make(walls=WALLS, cost=COST),
    ):
        assert len({twin, domain}) == 1
        assert solve(A, B, domain=twin).distance == solution.distance
    assert domain not in (make(walls=WALLS), make(walls=WALLS, cost=2 * COST), None)
    with pytest.raises(AttributeError, match="cannot change"):
        domain.walls = None
    with pytest.raises(ValueError, match="read-only"):
        domain.cost[0] = 1


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Grid(walls=WALLS[1:]), "walls has shape"),
        (lambda: Grid(cost=COST[0]), "cost has shape"),
        (lambda: Grid(walls=WALLS, cost=COST[1:]), "cost has shape"),
        (lambda: Grid(walls=COST), "True or False"),
        (lambda: Grid(walls="land.npy"), "walls must be"),
        (lambda: Grid(walls=np.ones(SHAPE, bool)), "no open cell"),
        *(
            (lambda x=x: Grid(cost=np.where(WALLS, x, 1)), "positive")
            for x in (0, -1, np.nan, np.inf)
        ),
        (lambda: Grid(periodic=(True,) * 3), "3 flags"),
        (lambda: Grid(periodic=(0, 1)), "periodic must be"),
        (lambda: Sphere(2 * LAT, LON), "beyond a pole"),
        (lambda: Sphere(np.roll(LAT, 1), LON), "rise or fall"),
        (lambda: Sphere(LAT, np.linspace(0, 360, 12)), "more than once"),
        (lambda: Sphere(LAT, np.arange(12) ** 2), "even steps"),
        (lambda: Sphere(LAT[1:], LON), "grid of"),
        (lambda: Sphere(LAT, LON, walls=WALLS[1:]), "walls has shape"),
        (lambda: Sphere(LAT, LON, radius=0), "radius"),
        (lambda: "torus", "domain must be"),
    ],
)
def test_bad_domains(make, words):
    with pytest.raises((TypeError, ValueError), match=words):
        solve(A, B, domain=make())


@pytest.mark.parametrize(
    ("domain", "options", "words"),
    [
        (Grid(True), {"method": "pdhg"}, "method='pdhg'"),
        (Grid(True), {"stencil": "forward"}, "stencil='forward'"),
        (Grid(True), {"rule": beckmann.PaperRule()}, "rule"),
        (Grid(walls=WALLS), {"method": "exact"}, "'exact'.*euclidean"),
        (Grid(cost=COST), {"method": "proven"}, "'proven'.*euclidean"),
        (
            Grid(cost=COST),
            {"method": "exact", "metric": "chebyshev", "spacing": (1, 2)},
            "chebyshev",
        ),
        (Sphere(LAT, LON, walls=WALLS), {"method": "exact"}, "'exact'.*Sphere"),
        (Sphere(LAT, LON, cost=COST), {"method": "proven"}, "'proven'.*Sphere"),
        (Sphere(LAT, LON * 0.75), {"method": "exact"}, "180 degrees"),
        (Sphere(LAT, LON), {"metric": "cityblock"}, "metric.*contradicts"),
        (Sphere(LAT, LON), {"spacing": 2}, "spacing.*contradicts"),
    ],
)
def test_refusals(domain, options, words):
    with pytest.raises(ValueError, match=words):
        solve(A, B, domain=domain, **options)


def test_interpolation_with_walls_and_uneven_lines_are_refused():
    with pytest.raises(ValueError, match="interpolate"):
        solve(A, B, domain=Grid(walls=WALLS), metric="cityblock").interpolate(0.5)
    a, b = (xr.DataArray(x[0], {"x": np.arange(12) ** 2}) for x in (A, B))
    with pytest.raises(ValueError, match="uneven"):
        solve(a, b, spacing="coords", domain=Grid(True))


def check_pairwise(**options):
    stack = np.where(WALLS, np.nan, pair(1, (3, *SHAPE))[0])
    found = beckmann.pairwise(stack, domain=Grid(**ROUGH), metric="cityblock", **options)
    for i, j in ((0, 1), (0, 2), (2, 1)):
        rho = on_open_cells(stack[i], WALLS) - on_open_cells(stack[j], WALLS)
        assert found[i, j] == pytest.approx(min_cost_flow(rho, **ROUGH), rel=1e-3)
    sphere = Sphere(LAT, LON, walls=WALLS, density=True)
    found = beckmann.pairwise(stack[:1], stack[1:], domain=sphere, **options)
    np.testing.assert_allclose(
        found[0], solve(stack[0], stack[1:], domain=sphere, ndim=2).distance, 2e-3
    )


def test_pairwise():
    check_pairwise()


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_pairwise_on_a_cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 60}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        check_pairwise(client=client, backend="numpy")


def labelled(x):
    return xr.DataArray(x, {"lat": LAT, "lon": LON})


REORDERINGS = [lambda x: x.T, lambda x: x[::-1], lambda x: x.roll(lon=3, roll_coords=True)]


@pytest.mark.parametrize("make", [Grid, lambda **own: Sphere(LAT, LON, **own)])
def test_labelled_inputs(make):
    domain = make(walls=labelled(WALLS), cost=labelled(COST))
    plain = solve(A, B, domain=make(walls=WALLS, cost=COST)).distance
    a, b = (labelled(x).where(~labelled(WALLS)) for x in (A, B))
    for reorder in REORDERINGS[:2]:
        assert solve(a, reorder(b), domain=domain).distance == pytest.approx(plain)
    found = beckmann.distance(a.expand_dims(time=2).T, b, dims=("lat", "lon"), domain=domain)
    np.testing.assert_allclose(found, [plain] * 2, rtol=2e-3)


@pytest.mark.parametrize("make", [Grid, lambda **own: Sphere(LAT, LON, **own)])
@pytest.mark.parametrize("reorder", REORDERINGS)
@pytest.mark.parametrize("name", ["walls", "cost"])
def test_labelled_walls_and_costs_are_never_misplaced(make, reorder, name):
    a, b, own = labelled(A), labelled(B), {name: reorder(labelled(ROUGH[name]))}
    for call in (
        lambda: solve(a, b, domain=make(**own)),
        lambda: solve(a, b, domain=pickle.loads(pickle.dumps(make(**own).largest_region()))),
        lambda: beckmann.pairwise([a, b], domain=make(**own)),
        lambda: make(**{"walls": labelled(WALLS), "cost": labelled(COST)} | own),
    ):
        with pytest.raises(ValueError, match=f"{name}.*order"):
            call()


def test_a_sphere_refuses_walls_and_inputs_that_lie_elsewhere():
    with pytest.raises(ValueError, match=r"walls.*order"):
        Sphere(LAT, LON, walls=labelled(WALLS)[::-1])
    for reorder in REORDERINGS:
        with pytest.raises(ValueError, match=r"sphere|Sphere"):
            solve(reorder(labelled(A)), reorder(labelled(B)), domain=Sphere(LAT, LON))


def test_labels_that_mean_the_same_cells_are_accepted():
    plain = solve(A, B, domain=Sphere(LAT, LON, walls=WALLS)).distance
    walls = labelled(WALLS).assign_coords(lon=(LON + 180) % 360 - 180, lat=LAT.astype("float32"))
    for own in (walls, walls.rename(lat="y", lon="x"), xr.DataArray(WALLS)):
        found = solve(labelled(A), labelled(B), domain=Sphere(LAT, LON, walls=own)).distance
        assert found == pytest.approx(plain)


def test_the_walls_of_rasters_must_run_their_way():
    a, b = (beckmann.read(xr.DataArray(x, {"y": LAT, "x": LON})) for x in (A, B))
    walls = xr.DataArray(WALLS, {"y": LAT, "x": LON})
    expected = solve(a, b, domain=Grid(walls=WALLS)).distance
    assert solve(a, b, domain=Grid(walls=walls)).distance == expected
    with pytest.raises(ValueError, match=r"walls.*order"):
        solve(a, b, domain=Grid(walls=walls[::-1]))


class Unaware(Backend):
    """Overrides every primitive that could meet a domain, and knows of none."""

    def poisson(self, *_):
        raise NotImplementedError

    sweep = resample = envelope = poisson


@pytest.mark.parametrize("domain", [Grid(True), Grid(**ROUGH), Sphere(LAT, LON, walls=WALLS)])
def test_a_plugin_is_never_handed_a_domain(domain, monkeypatch):
    options = {"domain": domain, "method": "prox-pdhg", "certify": True, "tol": 1e-2, "levels": 2}
    options["metric"] = "cityblock" if isinstance(domain, Grid) else "euclidean"
    expected = solve(A, B, backend="numpy", **options)
    kind = type(_registry.load("numpy"))
    for name in ("poisson", "sweep", "resample", "envelope"):
        monkeypatch.setattr(kind, name, getattr(Unaware, name))
    found = solve(A, B, backend="numpy", **options)
    np.testing.assert_allclose(found.bounds(), expected.bounds(), rtol=1e-6)
    np.testing.assert_allclose(found.flux, expected.flux, atol=1e-8)
    with pytest.raises(NotImplementedError):
        solve(A, B, backend="numpy", method="prox-pdhg")


def test_conformance_tries_domains_on_marked_primitives_alone():
    def blind(self, stencil, like):
        plain = stencil.with_radii(None) if isinstance(stencil, DomainStencil) else stencil
        return Backend.sweep(self, plain, like)

    kind = type("Blind", (Backend,), {"sweep": blind})
    check_backend(kind(np), primitives=["sweep"])
    takes_domains(blind)
    with pytest.raises(AssertionError, match=r"sweep.*walls"):
        check_backend(kind(np), primitives=["sweep"])
