"""Answers from outside the package, and the inputs that tests share."""

import itertools

import numpy as np
import scipy.sparse
from scipy.optimize import linprog
from scipy.spatial.distance import cdist


def pair(seed, shape, power=3):
    """Two seeded arrays of unit mass."""
    a, b = np.random.default_rng(seed).random((2, *shape)) ** power
    return a / a.sum(), b / b.sum()


def blob(shape, centre, width):
    squares = sum((x - c) ** 2 for x, c in zip(np.indices(shape), centre, strict=True))
    return np.exp(-squares / (2 * width**2))


def points(shape, *cells):
    x = np.zeros(shape)
    for cell in cells:
        x[cell] += 1
    return x


def on_a_line(u, v, wraps=False):
    """The distance between two lines, or circles, of cells one apart."""
    passing = np.cumsum(u / u.sum() - v / v.sum())
    return np.abs(passing - np.median(passing) * wraps).sum()


def costs(shape, metric, spacing=1.0):
    centres = np.indices(shape).reshape(len(shape), -1).T * np.asarray(spacing, dtype=float)
    return cdist(centres, centres, metric)


def emd(a, b, metric="euclidean", spacing=1.0):
    """The true W1 between the normalised masses, by POT's network simplex."""
    import ot

    a, b = np.asarray(a, float), np.asarray(b, float)
    matrix = costs(a.shape, metric, spacing)
    return ot.emd2((a / a.sum()).ravel(), (b / b.sum()).ravel(), matrix, numItermax=10**7)


def true_distance(rho, metric="euclidean", spacing=1.0, price=None):
    """The true cost of a signed density, by POT on its occupied cells alone."""
    import ot

    gives, takes = (np.argwhere(side) * np.asarray(spacing, float) for side in (rho > 0, rho < 0))
    supply, demand, matrix = rho[rho > 0], -rho[rho < 0], cdist(gives, takes, metric)
    if price is not None:  # One more point a side makes or removes mass.
        supply, demand = np.append(supply, demand.sum()), np.append(demand, supply.sum())
        matrix = np.pad(matrix, (0, 1), constant_values=price)
        matrix[-1, -1] = 0
    total = supply.sum()
    return total * ot.emd2(supply / total, demand / demand.sum(), matrix, numItermax=10**8)


def plan_cost(plan, shape, metric="euclidean", spacing=1.0):
    entries = plan.tocoo()
    steps = np.subtract(*(np.unravel_index(x, shape) for x in entries.coords)).T * spacing
    order = {"cityblock": 1, "euclidean": 2, "chebyshev": np.inf}[metric]
    return entries.data @ np.linalg.norm(steps, order, axis=1)


def scattered(seed, shape, count):
    """Two arrays of unit mass on `count` random cells each."""
    rng, both = np.random.default_rng(seed), np.zeros((2, *shape))
    for x in both:
        x.flat[rng.choice(x.size, count, replace=False)] = rng.random(count)
        x /= x.sum()
    return both


def graph_lp(rho, metric, spacing=1.0, price=None):
    """The least cost of `rho` on the grid's graph, by HiGHS: the true W1 for cityblock, and for
    Chebyshev at equal spacing. With a price, mass may be created and destroyed."""
    index = np.arange(rho.size).reshape(rho.shape)
    padded = np.pad(index, 1, constant_values=-1)
    tails, heads, lengths = [], [], []
    for move in itertools.product((-1, 0, 1), repeat=rho.ndim):
        if any(move) and (metric == "chebyshev" or np.count_nonzero(move) == 1):
            target = padded[
                tuple(slice(1 + m, 1 + m + n) for m, n in zip(move, rho.shape, strict=True))
            ]
            tails.append(index[target >= 0])
            heads.append(target[target >= 0])
            lengths.append(np.full(len(heads[-1]), np.abs(np.multiply(move, spacing)).max()))
    tails, heads, cost = map(np.concatenate, (tails, heads, lengths))
    eye = scipy.sparse.eye_array(rho.size, format="csc")
    matrix = eye[:, tails] - eye[:, heads]
    if price is not None:
        matrix = scipy.sparse.hstack([matrix, eye, -eye])
        cost = np.concatenate([cost, np.full(2 * rho.size, price)])
    scale = np.abs(rho).mean()
    return linprog(cost, A_eq=matrix, b_eq=rho.ravel() / scale).fun * scale


def divergence(flux):
    """Of an unbatched flux."""
    return sum(np.diff(part, axis=axis, prepend=0) for axis, part in enumerate(flux))


def stars(rng, n, count):
    """Narrow peaks on a faint sky of n x n cells, which holds about as much mass as they do."""
    peaks = sum(blob((n, n), rng.uniform(0, n, 2), 1.0) for _ in range(count))
    return peaks * (5 * n * n / peaks.sum()) + rng.poisson(5, (n, n))
