"""The optimum of the grid problem by a conic solver. It shares no code with the package.

The problem is to maximise <potential, rho> over potentials whose discrete gradient lies, at every
point, in the unit ball of the ground metric's dual norm, and whose size is at most the price.
"""

from functools import reduce
from itertools import product

import clarabel
import numpy as np
from scipy import sparse

ACCURACY = 1e-7
"""The relative error of `optimum`, with a margin over what the solver is asked for."""


def _along_each_axis(shape, spacing, *, along, across):
    """Per axis, the matrix that applies `along` to that axis and `across` to the others."""
    return [
        reduce(sparse.kron, [(along if j == k else across)(n) for j, n in enumerate(shape)]) / h
        for k, h in enumerate(spacing)
    ]


def _forward(n):
    return np.diff(np.eye(n), axis=0, append=np.eye(n)[-1:])


def _mirrored(n):
    return np.pad(np.eye(n), ((1, 1), (0, 0)), mode="edge")


def _face_difference(n):
    return np.diff(_mirrored(n), axis=0)


def _face_mean(n):
    return (_mirrored(n)[1:] + _mirrored(n)[:-1]) / 2


def _at_most_one(matrix):
    """|matrix x| <= 1 in each row, as Clarabel's (A, b, cones) with b - A x in the cones."""
    count = 2 * matrix.shape[0]
    return sparse.vstack([matrix, -matrix]), np.ones(count), [clarabel.NonnegativeConeT(count)]


def _in_dual_ball(gradient, metric):
    if metric == "cityblock":
        return _at_most_one(sparse.vstack(gradient))
    if metric == "chebyshev":
        signs = product((1, -1), repeat=len(gradient) - 1)
        sums = [sum(s * g for s, g in zip((1, *sign), gradient, strict=True)) for sign in signs]
        return _at_most_one(sparse.vstack(sums))
    assert metric == "euclidean"
    points, size = gradient[0].shape[0], len(gradient) + 1
    by_point = np.arange(size * points).reshape(size, points).T.ravel()
    matrix = sparse.vstack([0 * gradient[0], *gradient], format="csr")[by_point]
    return matrix, np.tile(np.eye(size)[0], points), [clarabel.SecondOrderConeT(size)] * points


def _slopes(shape, *, metric, stencil, spacing):
    grid = shape, np.broadcast_to(spacing, len(shape))
    edges = _along_each_axis(*grid, along=_forward, across=np.eye)
    if stencil == "forward":
        return [_in_dual_ball(edges, metric)]
    corners = _along_each_axis(*grid, along=_face_difference, across=_face_mean)
    return [_at_most_one(sparse.vstack(edges)), _in_dual_ball(corners, metric)]


def optimum(a, b, *, metric="euclidean", stencil="centered", spacing=1.0, unbalanced=None):
    """What `beckmann.distance` approximates for these arguments, on a grid of 2 or 3 axes."""
    a, b = np.asarray(a, dtype=float), np.asarray(b, dtype=float)
    rho = a / a.sum() - b / b.sum() if unbalanced is None else a - b
    constraints = _slopes(rho.shape, metric=metric, stencil=stencil, spacing=spacing)
    cells = sparse.identity(rho.size, format="csr")
    if unbalanced is None:
        constraints.append((cells[:1], np.zeros(1), [clarabel.ZeroConeT(1)]))
    else:
        constraints.append(_at_most_one(cells / unbalanced))
    return _maximum(rho, constraints)


def least_sum(images, weights, *, metric="euclidean", stencil="centered", spacing=1.0):
    """What `beckmann.barycenter` minimises, for images and weights that each add up to one.

    Each image has a potential. Their weighted mean is at most zero.
    """
    count, cells = len(images), images[0].size
    slopes = _slopes(images[0].shape, metric=metric, stencil=stencil, spacing=spacing)
    each = sparse.identity(count)
    constraints = [(sparse.kron(each, x), np.tile(b, count), own * count) for x, b, own in slopes]
    mean = sparse.kron([weights], sparse.identity(cells))
    constraints.append((mean, np.zeros(cells), [clarabel.NonnegativeConeT(cells)]))
    return _maximum(np.array([w * x for w, x in zip(weights, images, strict=True)]), constraints)


def _maximum(rho, constraints):
    matrices, sides, cones = zip(*constraints, strict=True)
    matrix = sparse.csc_matrix(sparse.vstack(matrices))
    matrix.eliminate_zeros()
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = ACCURACY / 50
    norm = np.abs(rho).sum()
    found = clarabel.DefaultSolver(
        sparse.csc_matrix((rho.size, rho.size)),
        -rho.ravel() / norm,
        matrix,
        np.concatenate(sides),
        [cone for some in cones for cone in some],
        settings,
    ).solve()
    assert found.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
    assert abs(found.obj_val - found.obj_val_dual) <= ACCURACY / 2 * abs(found.obj_val)
    return -found.obj_val * norm
