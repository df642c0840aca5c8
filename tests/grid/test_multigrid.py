"""The multigrid inverse against a sparse factorisation."""

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg

import landscapes
from beckmann._grid.domain.multigrid import laplacian
from beckmann._grid.domain.terrain import Terrain
from beckmann.backend._registry import Place, load

RNG = np.random.default_rng(0)
THIN = np.zeros((90, 70), bool)
THIN[:-1, 5::7] = True  # Blocks of 2, 4 or 8 cells would span these walls.
DOMAINS = {
    "thin walls": {"walls": THIN},
    "pores": {**landscapes.pores(RNG, 96), "periodic": (True, False)},
    "oblong cells": {"walls": np.zeros((64, 61), bool), "spacing": (1.0, 20.0)},
    "a barrier": {"walls": np.zeros((90, 70), bool), "cost": 1.0 + 1e4 * THIN},
    "cheap islands": {
        "walls": np.zeros((64, 64), bool),
        "cost": 1 + 1e4 * (RNG.random((64, 64)) > 0.45),
    },
    "a volume": {"walls": landscapes.one_region(RNG.random((17, 12, 15)) < 0.3)},
}


def terrain_of(domain):
    shape = domain["walls"].shape
    plain = {"spacing": (1.0,) * len(shape), "periodic": (False,) * len(shape)}
    return Terrain(metric="cityblock", shape=shape, **{**plain, **domain})


@pytest.mark.parametrize("name", DOMAINS)
def test_each_aggregate_is_connected_and_they_are_few(name):
    terrain = terrain_of(DOMAINS[name])
    tail, head, _ = landscapes.edges(terrain.shape, **DOMAINS[name])
    owner, count = np.arange(terrain.walls.size), terrain.open_count
    # An island of low cost stays a node of its own for one level, so those graphs shrink slower.
    shrinking = 2 if name == "cheap islands" else 4
    for graph in terrain.aggregates:
        owner = graph.owner[owner]
        inside = owner[tail] == owner[head]
        pairs = np.ones(inside.sum()), (tail[inside], head[inside])
        _, piece = scipy.sparse.csgraph.connected_components(
            scipy.sparse.csr_array(pairs, shape=(len(owner),) * 2), directed=False
        )
        assert len(set(piece[terrain.is_open])) == graph.count - 1 <= count / shrinking
        count = graph.count


@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize("ground", [0.0, 1e-3])
@pytest.mark.parametrize("name", DOMAINS)
def test_some_cycles_solve_the_equation(name, ground, backend):
    terrain, backend = terrain_of(DOMAINS[name]), load(backend)
    (axis, tail, head, length), is_open = terrain.edges, terrain.is_open
    by_axis = np.zeros((len(terrain.shape), len(is_open)))
    by_axis[axis, tail] = length**-2
    eye = scipy.sparse.eye_array(len(is_open), format="csr")
    incidence = eye[tail] - eye[head]
    matrix = incidence.T @ scipy.sparse.diags_array(length**-2) @ incidence + ground * eye
    rhs = is_open * np.cos(np.arange(len(is_open)) % terrain.shape[-1] / 9)
    rhs -= is_open * rhs[is_open].mean()
    pinned = ~is_open | (np.arange(len(is_open)) == is_open.argmax()) & (ground == 0)
    right = scipy.sparse.linalg.spsolve((matrix + scipy.sparse.diags_array(1.0 * pinned)), rhs)

    *conductances, earth, rhs = np.reshape(
        [*by_axis, ground * is_open, rhs], (-1, 1, *terrain.shape)
    )
    graphs, place = terrain.aggregates, Place(backend, "cpu")
    operator = laplacian(place, graphs, tuple(conductances), earth if ground else None)
    found = backend.multigrid(graphs, rhs)(operator, rhs, np.array([24]))
    error = (found.ravel() - right) * is_open
    assert error @ matrix @ error < 1e-3 * (right @ matrix @ right)
