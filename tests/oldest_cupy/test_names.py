"""The names that the source uses exist in the oldest CuPy that we declare. This needs no GPU."""

import ast
import inspect
from functools import reduce
from pathlib import Path

import array_api_compat.cupy
import cupy
import numpy as np

ROOT = Path(__file__).parents[2]
BACKEND = ROOT / "backends/beckmann_backends/cupy.py"
CORE = [x for x in (ROOT / "src").rglob("*.py") if not {"torch", "_read"} & set(x.parts)]
NOT_ON_DEVICE_ARRAYS = {"to_device", "__array_namespace__", "__contains__"}
"""The source has these names, but never looks them up on an array of CuPy's."""


def nodes(paths, kind):
    trees = (ast.parse(path.read_text()) for path in paths)
    return [node for tree in trees for node in ast.walk(tree) if isinstance(node, kind)]


def within(node, root):
    """The names after `root` in a chain of attributes, or nothing if the chain has no such root."""
    names = ast.unparse(node).split(".")
    is_plain = all(map(str.isidentifier, names)) and root in names
    return names[names.index(root) + 1 :] if is_plain else []


def missing(module, root, paths):
    chains = {tuple(within(node, root)) for node in nodes(paths, ast.Attribute)}
    assert len(chains) > 5
    return {x for x in chains if reduce(lambda y, name: getattr(y, name, None), x, module) is None}


def test_the_functions_of_the_namespace():
    assert not missing(array_api_compat.cupy, "xp", CORE)


def test_the_functions_that_the_backend_calls():
    assert not missing(cupy, "cupy", [BACKEND])


def test_their_keywords():
    for call in nodes(CORE, ast.Call):
        if chain := within(call.func, "xp"):
            try:
                signature = inspect.signature(reduce(getattr, chain, array_api_compat.cupy))
            except ValueError:  # A compiled function does not tell its keywords.
                continue
            signature.bind_partial(**{x.arg: None for x in call.keywords if x.arg})


def test_the_attributes_of_arrays():
    used = {node.attr for node in nodes(CORE, ast.Attribute)}
    assert used & set(dir(np.ndarray)) - set(dir(cupy.ndarray)) <= NOT_ON_DEVICE_ARRAYS
