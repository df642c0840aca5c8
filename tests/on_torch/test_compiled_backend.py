"""The backend "torch-compile". Each graph takes seconds to compile, so few are tried here."""

import operator
import os
import shutil
import subprocess
import sys
from collections import OrderedDict

import numpy as np
import pytest
import torch
from torch._dynamo.utils import counters

import beckmann
from beckmann._base import tables
from beckmann._grid.discretizations import make_stencil
from beckmann.backend import Taps, _registry
from beckmann_backends import torch_compile

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:torch")
needs_compiler = pytest.mark.skipif(not shutil.which("c++"), reason="there is no C++ compiler")


def graphs():
    return counters["stats"]["unique_graphs"]


@needs_compiler
def test_one_graph_serves_every_level_batch_and_step(device):
    compiled, reference = _registry.load("torch-compile"), _registry.load("numpy")
    rng, before = np.random.default_rng(0), graphs()
    cases = [
        (2, (16, 16), (1.0, 1.0), 1.6),
        (5, (5, 70), (2, 3.5), 1.0),
        (9, (8, 9), (4, 4), 0.0),
    ]
    for size, shape, spacing, relax in cases:
        stencil = make_stencil("centered", "euclidean", shape, spacing)
        z = [rng.normal(size=(size, *part.shape(shape))) for _, part in stencil.parts]
        rest = [*rng.normal(size=(2, size, *shape)), *rng.uniform(0.5, 2, (2, size))]
        expected = reference.sweep(stencil, rest[0])(tuple(z), *rest, relax, False, True)
        z, rest = ([torch.asarray(x, device=device) for x in own] for own in (z, rest))
        with compiled.scope(device):
            found = compiled.sweep(stencil, rest[0])(tuple(z), *rest, relax, False, True)
        for x, y in zip((*found[0], *found[1:]), (*expected[0], *expected[1:]), strict=True):
            np.testing.assert_allclose(x.cpu(), y, rtol=1e-10, atol=1e-12)
    assert graphs() == before + 1


@needs_compiler
def test_solves_agree_and_later_ones_compile_nothing():
    rng, counts = np.random.default_rng(1), [graphs()]
    for shape, mode in [((128, 128), torch.no_grad), ((150, 90), torch.inference_mode)]:
        a, b = (np.kron(x, np.ones((2, 2))) for x in rng.random((2, shape[0] // 2, shape[1] // 2)))
        with mode():
            pair = torch.asarray(a), torch.asarray(b)
            found = beckmann.distance(*pair, metric="cityblock", backend="torch-compile")
        expected = beckmann.distance(a, b, metric="cityblock", backend="numpy")
        assert found.item() == pytest.approx(expected, rel=1e-4)
        counts.append(graphs())
    assert counts[0] < counts[1] == counts[2]


def test_a_missing_compiler_is_named(tmp_path):
    program = """
import beckmann, numpy
a, b = numpy.random.default_rng(0).random((2, 40, 40))
beckmann.distance(a, b, metric="cityblock", backend="torch-compile")
"""
    env = {**os.environ, "CXX": str(tmp_path / "none"), "TORCHINDUCTOR_CACHE_DIR": str(tmp_path)}
    ran = subprocess.run(
        [sys.executable, "-c", program], env=env, capture_output=True, text=True, check=False
    )
    message = ran.stderr.strip().splitlines()[-1]
    assert "BackendError" in message
    assert "needs a C++ compiler" in message
    assert "backend='torch'" in message


def test_its_tables_count_towards_the_limit(monkeypatch):
    monkeypatch.setattr(torch_compile, "_compiled", lambda *_, **__: lambda *given: given[:2])
    monkeypatch.setattr(torch_compile, "_compiled_resample", lambda *_, **__: lambda _, *rest: rest)
    monkeypatch.setattr(tables, "_kept", OrderedDict())
    backend, x = _registry.load("torch-compile"), torch.ones(1, 64, 64)
    stencil = make_stencil("centered", "euclidean", (64, 64), (1.0, 1.0))
    taps = [Taps(np.zeros((2, 32), int), np.ones((2, 32)))] * 2

    def handed_to_the_graphs():
        sweep = backend.sweep(stencil, x)
        return *sweep((), x, x, x, None, 1.5, False, False), *backend.resample(x, taps)

    first = handed_to_the_graphs()
    assert len(set(map(id, first))) == 6
    assert all(map(operator.is_, first, handed_to_the_graphs()))
    assert sum(size for _, size in tables._kept.values()) == sum(own.numel() for own in first)
    tables._kept.clear()
    assert not any(map(operator.is_, first, handed_to_the_graphs()))
