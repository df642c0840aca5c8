"""The interface of whichever `beckmann` is imported, as JSON. It runs on the release and today."""

import argparse
import contextlib
import enum
import importlib
import inspect
import json
from importlib.metadata import entry_points
from unittest import mock

import numpy as np

import beckmann
from beckmann._cli import main

CALLED = {
    *("available_backends", "distance", "pairwise", "plot", "read", "solve"),
    *("Level", "PaperRule", "Progress", "Raster", "WassersteinLoss", "Backend", "Stencil", "Taps"),
    *("Grid", "Sphere", "DomainStencil", "check_backend", "takes_domains", "thread_map"),
    *("dct_matrix", "eigenvalues", "inverse_symbol", "poisson_inverse", "spectra"),
    *("Points", "barycenter", "nearest", "Aggregates", "Laplacian", "WassersteinNeighbors"),
}
PROTOCOLS = ("__iter__", "__bool__", "__getstate__", "__setstate__")


def parameters(function):
    """Name, kind and the default's repr (None if there is no default) of each parameter."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(thing):
    """The public attributes of an object. A method has its parameters, anything else None."""
    own = [cls for cls in type(thing).__mro__ if cls.__module__.startswith("beckmann")]
    names = {name for holder in (thing, *own) for name in getattr(holder, "__dict__", ())}
    found = {n: getattr(thing, n) for n in sorted(names) if n[0] != "_" or n in PROTOCOLS}
    return {name: parameters(x) if inspect.ismethod(x) else None for name, x in found.items()}


def exports(module):
    """The names in `__all__`, with the parameters of those that users call."""
    module = importlib.import_module(module)
    found = {name: getattr(module, name) for name in module.__all__}
    return {name: parameters(x) if name in CALLED else None for name, x in found.items()}


def objects(path):
    """One of each thing that a user or a plug-in is handed. `path` names an array to read."""
    a, b = np.random.default_rng(0).random((2, 20, 24))
    options = {"backend": "numpy", "method": "prox-pdhg", "unbalanced": 3.0, "tol": 1e-2}
    cls, checks = type(entry_points(group="beckmann.backends")["numpy"].load()()), []

    def spy(name):
        return mock.patch.object(cls, name, autospec=True, side_effect=getattr(cls, name))

    with spy("poisson") as poisson, spy("resample") as resample, spy("differentiate") as derive:
        solution = beckmann.solve(a, b, callback=checks.append, **options)
        beckmann.distance(a, b, **options)
    stencil, derivative = poisson.call_args.args[1], derive.call_args.args[3]
    block, component = stencil.parts[0]
    return {
        "Solution": solution,
        "Level": solution.levels[0],
        "Progress": checks[0],
        "PaperRule": beckmann.PaperRule(),
        "Raster": beckmann.read(path),
        "BackendStatus": beckmann.available_backends()["numpy"],
        "Backend": beckmann.backend.Backend(np),
        "Stencil": stencil,
        "Block": block,
        "Component": component,
        "Op": component.ops[0],
        "Ball": block.ball,
        "Taps": next(taps for taps in resample.call_args.args[2] if taps),
        "Derivative": derivative,
        "Derivative.options": derivative.options,
    }


def domain_objects():
    """The same for domains, which commit 7d9a626 lacks."""
    sphere = beckmann.Sphere(np.linspace(-60, 60, 6), np.arange(8) * 45, walls=np.eye(6, 8) > 1)
    a, b = np.random.default_rng(0).random((2, 6, 8))
    seen = []

    @beckmann.backend.takes_domains
    def poisson(self, stencil, like):
        seen.append(stencil)
        return beckmann.backend.Backend.poisson(self, stencil, like)

    with mock.patch.object(
        entry_points(group="beckmann.backends")["numpy"].load(), "poisson", poisson
    ):
        beckmann.solve(a, b, domain=sphere, backend="numpy", method="prox-pdhg", tol=1e-2)
    return {
        "Grid": beckmann.Grid(periodic=True),
        "Sphere": sphere,
        "DomainStencil": seen[0],
        "Sum": beckmann.backend.Sum.GAP,
    }


def point_and_wall_objects():
    """The same for points and for the solver behind walls, which commit cd74232 lacks."""
    a, b = np.random.default_rng(0).random((2, 12, 16))
    domain = beckmann.Grid(walls=np.arange(a.size).reshape(a.shape) == 40)
    seen = {}

    def multigrid(self, graphs, like):
        def solve(laplacian, rhs, cycles):
            seen.update(Aggregates=graphs[0], Laplacian=laplacian)
            return beckmann.backend.Backend.multigrid(self, graphs, like)(laplacian, rhs, cycles)

        return solve

    with mock.patch.object(
        entry_points(group="beckmann.backends")["numpy"].load(), "multigrid", multigrid
    ):
        beckmann.solve(a, b, domain=domain, backend="numpy", method="prox-pdhg", tol=1e-2)
    return seen | {"Points": beckmann.Points([[0, 0], [3, 4]])}


def neighbors():
    """The constructor and the members of a fitted `WassersteinNeighbors`. Needs scikit-learn."""
    fitted = beckmann.sklearn.WassersteinNeighbors((2, 3)).fit(np.ones((7, 6)))
    return exports("beckmann.sklearn") | members(fitted)


def flags():
    """Per subcommand and flag: its choices, its default, and whether it takes a value."""
    stop = mock.patch.object(
        argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit
    )
    with stop as parse, contextlib.suppress(SystemExit):
        main([])
    top = parse.call_args.args[0]
    commands = next(x.choices for x in top._actions if isinstance(x, argparse._SubParsersAction))
    return {
        command: {
            flag: {
                "choices": action.choices and list(action.choices),
                "default": action.default,
                "takes_value": action.nargs != 0,
            }
            for action in parser._actions
            for flag in action.option_strings
        }
        for command, parser in {"": top, **commands}.items()
    }


def interface(path, more=()):
    """Everything but `beckmann.torch`, which needs PyTorch."""
    things = objects(path) | dict(more)
    enums = {name: type(x) for name, x in things.items() if isinstance(x, enum.Enum)}
    found = {
        "modules": {name: exports(name) for name in ("beckmann", "beckmann.backend")},
        "objects": {name: members(thing) for name, thing in things.items()},
        "enums": {name: {x.name: x.value for x in kind} for name, kind in enums.items()},
        "flags": flags(),
    }
    return json.loads(json.dumps(found))


def assert_still_offered(released, today):
    """Every name is there, and every call that the release took means the same today."""
    assert not set(released) - set(today), f"gone: {set(released) - set(today)}"
    for name, old in released.items():
        if old is None:
            continue
        new = {p[0]: p for p in today[name]}
        for position, p in enumerate(old):
            assert new.pop(p[0], None) == p, f"{name}: {p} has changed"
            if p[1].startswith("POSITIONAL"):
                assert today[name][position] == p, f"{name}: {p} has moved"
        required = [p for p in new.values() if p[2] is None and not p[1].startswith("VAR")]
        assert not required, f"{name} now requires {required}"
