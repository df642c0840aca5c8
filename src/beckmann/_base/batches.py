"""Taking items out of, and putting them back into, nested tuples of batched arrays."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from beckmann._base.arrays import Array, Host, Namespace, indices

Tree = TypeVar("Tree")


def tree_map(function: Callable[..., Any], *trees: Any) -> Any:
    """Apply `function` to corresponding arrays. Where any tree has None, so does the result."""
    first = trees[0]
    if any(tree is None for tree in trees):
        return None
    if not isinstance(first, tuple):
        return function(*trees)
    children = [tree_map(function, *group) for group in zip(*trees, strict=True)]
    return type(first)(*children) if hasattr(first, "_fields") else tuple(children)


def take(xp: Namespace, tree: Tree, items: Host) -> Tree:
    """A copy of some items of every array in a tree, in the given order."""

    def taken(x: Array) -> Array:
        return x[items] if isinstance(x, np.ndarray) else xp.take(x, indices(xp, items, x), axis=0)

    return tree_map(taken, tree)


def pick(xp: Namespace, tree: Tree, items: Host) -> Tree:
    """Some items, given in rising order. They are views if they are adjacent, and else a copy."""
    if items[-1] - items[0] + 1 == len(items):
        return tree_map(lambda x: x[int(items[0]) : int(items[-1]) + 1, ...], tree)
    return take(xp, tree, items)


def gather(xp: Namespace, parts: Sequence[tuple[Host, Tree]]) -> Tree:
    """Join parts that each hold the items given with them, in the order of those items."""
    if len(parts) == 1:
        return parts[0][1]

    def join(*arrays: Array) -> Array:
        return (np if isinstance(arrays[0], np.ndarray) else xp).concat(arrays, axis=0)

    joined = tree_map(join, *(tree for _, tree in parts))
    items = np.concatenate([items for items, _ in parts])
    return joined if (np.diff(items) > 0).all() else take(xp, joined, np.argsort(items))
