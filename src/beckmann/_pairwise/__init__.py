"""Distance matrices."""

from collections.abc import Callable
from typing import Any

import numpy as np

from beckmann._base.arrays import Array
from beckmann._base.checks import positive
from beckmann._base.progress_bar import progress_bar
from beckmann._pairwise._matrix import MEMORY, Matrix, collect
from beckmann._problem.inputs import deliver
from beckmann._problem.options import from_keywords


def pairwise(
    stack: Any,
    others: Any = None,
    *,
    client: Any = None,
    memory: float = MEMORY,
    progress: bool | Callable[[int, int], object] = False,
    **options: Any,
) -> Array:
    """The distances between all images of a stack, or between those of two stacks.

    Every image is checked first. Each pair is then solved once, in batches, on all cores. The
    result carries no gradient.

    Args:
        stack: An array whose first axis counts n images, or a list of them.
        others: m more images on the same grid. By default, `stack` itself.
        client: A `distributed.Client`, to solve on its workers. Each gets one copy of the images.
        memory: About the most bytes that the batches in flight may take, on each machine.
        progress: True for a bar on stderr, or a function of (pairs done, pairs in all).
        **options: The keywords of `solve`, but for `init`.

    Returns:
        An n x n symmetric matrix with a zero diagonal, or an n x m one, in the inputs' library.

    Examples:
        >>> pairwise([[1, 0, 0], [0, 1, 0], [0, 0, 1]])[0]
        array([0., 1., 2.])
    """
    memory = positive("memory", memory, "in bytes, such as 1e9")
    if not callable(progress) and not isinstance(progress, bool | np.bool_):
        raise TypeError(f"progress must be True, False or a function, got {progress!r}")
    images, names = collect("stack", stack)
    more, more_names = ([], []) if others is None else collect("others", others)
    matrix = Matrix(images, more, names + more_names, from_keywords(options))
    with progress_bar(not callable(progress) and bool(progress), "pairs") as bar:
        tell = progress if callable(progress) else bar
        matrix.fill(client, memory, lambda _: tell(matrix.done, matrix.pairs))
    return deliver(matrix.layout, matrix.values)
