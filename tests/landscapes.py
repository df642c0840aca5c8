"""Seeded domains, and the distances on them from outside the package."""

import numpy as np
import scipy.ndimage
import scipy.sparse
from scipy.optimize import linprog


def field(rng, shape, width):
    x = scipy.ndimage.gaussian_filter(rng.normal(size=shape), width, mode="wrap")
    return (x - x.mean()) / x.std()


def one_region(walls):
    labels, _ = scipy.ndimage.label(~walls)
    return labels != np.bincount(labels[labels > 0]).argmax()


def coast(rng, n):
    return {"walls": one_region(field(rng, (n, n), n / 16) + field(rng, (n, n), n / 64) / 3 > 0.5)}


def thin_wall(rng, n):
    walls = np.zeros((n, n), bool)
    walls[: rng.integers(n // 2, n - 2), rng.integers(n // 3, 2 * n // 3)] = True
    return {"walls": walls}


def maze(rng, n, rooms=8):
    """A random spanning tree of rooms, between walls of one cell."""
    side, walls = n // rooms, np.zeros((n, n), bool)
    walls[side : side * rooms : side] = walls[:, side : side * rooms : side] = True
    ranks = scipy.sparse.diags_array(
        [
            (1 + rng.random(rooms**2 - 1)) * (np.arange(1, rooms**2) % rooms > 0),
            1 + rng.random(rooms**2 - rooms),
        ],
        offsets=[1, rooms],
    )
    for first, second in zip(
        *scipy.sparse.csgraph.minimum_spanning_tree(ranks.tocsr()).nonzero(), strict=True
    ):
        i, j = side * np.array(divmod(max(first, second), rooms))
        door = (
            (slice(i + 1, i + side), j) if abs(first - second) == 1 else (i, slice(j + 1, j + side))
        )
        walls[door] = False
    return {"walls": one_region(walls)}


def pores(rng, n):
    return {"walls": one_region(field(rng, (n, n), 1.5 + n / 256) > 0.45)}


def layers(rng, n):
    y, x = np.indices((n, n))
    return {"cost": np.where((y + rng.uniform(0, 0.4) * x) // (n / 7) % 2, 20.0, 1.0)}


def hills(rng, n):
    return {"cost": np.exp(0.6 * field(rng, (n, n), n / 12))}


def everything(rng, n):
    return {**coast(rng, n), **hills(rng, n), "periodic": (False, True)}


def roads(rng, shape):
    """Whether each cell lies on one of a few straight lines, along any axes."""
    is_road = np.zeros(shape, bool)
    for k in range(rng.integers(4, 16)):
        line, axis = [rng.integers(n) for n in shape], k % len(shape)
        line[axis] = slice(rng.integers(shape[axis] // 2), None)
        is_road[tuple(line)] = True
    return is_road


def high_contrast(series, seed, sides=(32, 110)):
    """Two inputs that lie nearly all on the cheapest ground, and a cost of contrast 1e2 to 1e8."""
    rng = np.random.default_rng([series, seed])
    shape = tuple(rng.integers(10, 22, 3) if seed % 11 == 10 else rng.integers(*sides, 2))
    land = field(rng, shape, max(shape) / rng.uniform(8, 30))
    land -= np.quantile(land, rng.uniform(0.2, 0.8))
    height = [
        ~roads(rng, shape),
        land > 0,
        (land > 0) * rng.uniform(0.7, 1, shape),
        np.clip(land, 0, 1),
    ][seed % 4]
    cost = (10 ** rng.uniform(2, 8)) ** (height - 1.0)
    regions, _ = scipy.ndimage.label(height == 0)
    largest = regions == np.bincount(regions[regions > 0]).argmax()
    home = largest if rng.random() < 0.8 else height == 0
    elsewhere = 10 ** -rng.uniform(2, 12) if rng.random() < 0.7 or home.sum() < 2 else 0.0
    places = np.indices(shape).T / shape

    def mass():
        squares = np.square(places - rng.uniform(0.1, 0.9, len(shape))).sum(axis=-1).T
        peak = np.exp(-(squares - squares[home].min()).clip(0) / rng.uniform(0.02, 0.2) ** 2)
        x = (peak + 0.01) * (home + elsewhere)
        return x / x.sum()

    return mass(), mass(), cost


KINDS = [coast, thin_wall, maze, pores, layers, hills, everything]


def edges(shape, spacing=1.0, periodic=False, walls=None, cost=None):
    """The two ends and the cost of each open edge between neighbours."""
    walls = np.zeros(shape, bool) if walls is None else walls
    cost = np.ones(shape) if cost is None else cost
    spacing, periodic = (np.broadcast_to(x, len(shape)) for x in (spacing, periodic))
    cells, found = np.arange(walls.size).reshape(shape), []
    for axis, (h, wraps) in enumerate(zip(spacing, periodic, strict=True)):
        tail, head = cells.ravel(), np.roll(cells, -1, axis).ravel()
        used = (wraps | (head > tail)) & ~(walls.flat[tail] | walls.flat[head])
        found.append([x[used] for x in (tail, head, h * (cost.flat[tail] + cost.flat[head]) / 2)])
    return tuple(map(np.concatenate, zip(*found, strict=True)))


def network_flow(rho, price=None, **domain):
    """The cityblock distance on a larger domain, by LEMON."""
    import pylmcf

    tail, head, length = edges(rho.shape, **domain)
    if price is not None:  # One more node makes and takes mass.
        tail, head = np.r_[tail, : rho.size], np.r_[head, [rho.size] * rho.size]
        length, rho = np.r_[length, [price] * rho.size], np.append(rho, -rho.sum())
    tail, head, length = np.r_[tail, head], np.r_[head, tail], np.r_[length, length]
    quantum, unit = np.abs(rho).sum() / 2.0**60, length.max() * rho.size / 2.0**60
    order, supply = np.lexsort((head, tail)), np.round(rho.ravel() / quantum).astype(np.int64)
    supply[np.abs(supply).argmax()] -= supply.sum()
    graph = pylmcf.Graph(rho.size, tail[order], head[order])
    graph.set_edge_costs(np.round(length[order] / unit).astype(np.int64))
    graph.set_edge_capacities(np.full(len(order), 2**62))
    graph.set_node_supply(supply)
    graph.solve()
    return graph.result() @ length[order] * quantum


def min_cost_flow(rho, price=None, **domain):
    """The cityblock distance on a domain, by HiGHS."""
    tail, head, length = edges(rho.shape, **domain)
    eye = scipy.sparse.eye_array(rho.size, format="csc")
    matrix = eye[:, tail] - eye[:, head]
    if price is not None:
        matrix, length = (
            scipy.sparse.hstack([matrix, eye]),
            np.append(length, np.full(rho.size, price)),
        )
    scale = np.abs(rho).mean()
    found = linprog(
        np.tile(length, 2), A_eq=scipy.sparse.hstack([matrix, -matrix]), b_eq=rho.ravel() / scale
    )
    return found.fun * scale


def on_open_cells(x, walls=None, **_):
    """Scaled to unit mass, with none on the walls."""
    x = x if walls is None else np.where(walls, 0, x)
    return x / x.sum()


def wrapped_costs(shape, periodic, spacing=1.0, order=2):
    cells = np.indices(shape).reshape(len(shape), -1).T
    steps = np.abs(cells[:, None] - cells)
    steps = np.where(periodic, np.minimum(steps, np.subtract(shape, steps)), steps)
    return np.linalg.norm(steps * spacing, order, axis=-1)


def unit_vectors(lat, lon):
    lat, lon = np.meshgrid(np.radians(lat), np.radians(lon), indexing="ij")
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def cap(lat, lon, centre, width):
    """A round blob of mass on the sphere, `width` degrees wide."""
    angle = np.arccos((unit_vectors(lat, lon) @ unit_vectors(*centre)[0, 0]).clip(-1, 1))
    x = np.exp(-((np.degrees(angle) / width) ** 2) / 2) * (np.cos(np.radians(lat))[:, None] + 0.01)
    x[x < 1e-5 * x.max()] = 0
    return x / x.sum()


def great_circle_distance(rho, lat, lon, radius=6371.0088):
    """By POT, on the cells that differ."""
    import ot

    vectors = unit_vectors(lat, lon)
    matrix = radius * np.arccos((vectors[rho > 0] @ vectors[rho < 0].T).clip(-1, 1))
    supply, demand = rho[rho > 0], -rho[rho < 0]
    return supply.sum() * ot.emd2(
        supply / supply.sum(), demand / demand.sum(), matrix, numItermax=10**8
    )


def outflow(flux):
    """The divergence of an unbatched flux whose last slices may wrap round."""
    return sum(part - np.roll(part, 1, axis) for axis, part in enumerate(flux))


def path_costs(shape, **domain):
    """The cityblock distances between all cells of a domain, by Dijkstra's method."""
    graph = np.full((np.prod(shape),) * 2, np.inf)
    tail, head, length = edges(shape, **domain)
    np.minimum.at(graph, (tail, head), length)
    return scipy.sparse.csgraph.dijkstra(np.where(graph < np.inf, graph, 0), directed=False)


def rough(seed, shape, periodic=False):
    """Scattered walls and a cost on a small grid, in one region."""
    rng = np.random.default_rng(seed)
    walls = one_region(rng.random(shape) < 0.15)
    return {"periodic": periodic, "walls": walls, "cost": rng.uniform(1, 3, shape)}


def small_domains():
    """Options whose distance is exact, for inputs of 5 x 6 cells, and their walls."""
    import beckmann

    domain = rough(0, (5, 6), True)
    sphere = beckmann.Sphere(np.linspace(-70, 50, 5), np.arange(0, 360, 60), radius=2, density=True)
    grid = {"domain": beckmann.Grid(**domain), "metric": "cityblock", "method": "exact"}
    none = np.zeros((5, 6), bool)
    return [
        (grid, domain["walls"]),
        ({**grid, "unbalanced": 2.0}, domain["walls"]),
        ({"domain": sphere, "method": "exact"}, none),
        ({"domain": sphere, "method": "exact", "unbalanced": 2.0}, none),
    ]


def finite_differences(function, x, step=1e-7):
    nudges = step * np.eye(x.size).reshape(-1, *x.shape)
    slopes = [(function(x + nudge) - function(x - nudge)) / (2 * step) for nudge in nudges]
    return np.reshape(slopes, x.shape)


def numerical_gradients(a, b, options):
    import beckmann

    return (
        finite_differences(lambda x: beckmann.distance(x, b, **options), a),
        finite_differences(lambda x: beckmann.distance(a, x, **options), b),
    )
