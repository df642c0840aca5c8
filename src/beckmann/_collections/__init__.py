"""Work on many images: distance matrices, nearest neighbours and the barycenter."""

from collections.abc import Callable
from typing import Any, Unpack

from beckmann._align import align
from beckmann._align.data_arrays import Dims, images_of, is_data_array, labelled_matrix
from beckmann._align.indexes import values_of
from beckmann._align.inputs import has_points
from beckmann._base.arrays import Array
from beckmann._base.checks import positive
from beckmann._base.progress_bar import progress_of
from beckmann._collections.matrix import MEMORY, Matrix, check_matrix_room
from beckmann._collections.search import Search
from beckmann._problem.inputs import as_array, check_expansion, deliver
from beckmann._problem.keywords import Keywords
from beckmann._problem.lookalikes import warn_of_flattened

IN_BYTES = "in bytes, such as 1e9"


def pairwise(
    stack: Any,
    others: Any = None,
    *,
    client: Any = None,
    memory: float = MEMORY,
    progress: bool | Callable[[int, int], object] = False,
    dims: Dims = None,
    **options: Unpack[Keywords],
) -> Array:
    """The distances between all images of a stack, or between those of two stacks.

    Every image is checked first. Each pair is then solved once, in batches, on all cores. The
    result carries no gradient.

    Args:
        stack: An array whose first axis counts n images, or a list of them. Images that say where
            their cells are get aligned, all on one grid. The list may hold `Points`.
        others: m more images on the same grid. By default, `stack` itself.
        client: A `distributed.Client`, to solve on its workers. Each gets one copy of the images.
        memory: About the most bytes that the batches in flight may take, on each machine.
        progress: True for a bar on stderr, or a function of (pairs done, pairs in all).
        dims: The names of the grid's dimensions in DataArrays with one more, which counts images.
            The result is then a DataArray.
        **options: The keywords of `solve`, but for `init`.

    Returns:
        An n x n symmetric matrix with a zero diagonal, or an n x m one, in the inputs' library.

    Examples:
        >>> pairwise([[1, 0, 0], [0, 1, 0], [0, 0, 1]])[0]
        array([0., 1., 2.])
    """
    memory, bar = positive("memory", memory, IN_BYTES), progress_of(progress, "pairs")
    stacks = [("stack", stack)] + [("others", others)] * (others is not None)
    counts = [_count(x, dims=dims) for _, x in stacks]
    check_matrix_room(counts[0], counts[-1])
    matrix = _matrix_of(stacks, options, dims=dims)
    with bar as tell:
        matrix.fill(client, memory, lambda _: tell(matrix.done, matrix.pairs))
    values = deliver(matrix.layout, matrix.values)
    return (
        values if dims is None else labelled_matrix(values, stacks[0][1], stacks[-1][1], dims=dims)
    )


def nearest(
    queries: Any,
    images: Any = None,
    k: int = 1,
    *,
    client: Any = None,
    memory: float = MEMORY,
    progress: bool | Callable[[int, int], object] = False,
    dims: Dims = None,
    **options: Unpack[Keywords],
) -> tuple[Array, Array]:
    """The k images that are closest to each query.

    They are those that sorting `pairwise` gives, but for ties within `tol`. On a plain grid, lower
    bounds rule out most pairs without a solve. The result carries no gradient.

    Args:
        queries: A stack of n images, as `pairwise` takes it. Put a single image in a list.
        images: The stack to search. By default, each query gets its neighbours among the others.
        k: How many neighbours to find.
        client: A `distributed.Client`, to solve on its workers. Each gets one copy of the images.
        memory: About the most bytes that the batches in flight may take, on each machine.
        progress: True for a bar on stderr, or a function of (pairs solved or ruled out, all pairs).
        dims: The names of the grid's dimensions in DataArrays with one more, which counts images.
            The results are then DataArrays.
        **options: The keywords of `solve`, but for `init`.

    Returns:
        The distances and the places in `images`, both n x k, nearest first, in the inputs' library.

    Examples:
        >>> nearest([[1, 0, 0, 0]], [[0, 0, 0, 1], [0, 1, 0, 0], [0, 0, 1, 0]], k=2)
        (array([[1., 2.]]), array([[1, 2]]))
    """
    memory, bar = positive("memory", memory, IN_BYTES), progress_of(progress, "pairs")
    axes = [len(getattr(x, "shape", ())) for x in (queries, images)]
    if dims is None and 0 < axes[0] == axes[1] - 1:
        raise ValueError(
            "queries has one axis fewer than images, but its first must count images too; "
            "for a single image, pass [queries]"
        )
    stacks = [("queries", queries)] + [("images", images)] * (images is not None)
    matrix = _matrix_of(stacks, options, dims=dims)
    with bar as tell:
        values, places = Search(matrix, k).run(client, memory, tell)
    home = matrix.layout.home
    values, places = deliver(matrix.layout, values), home.backend.from_numpy(places, home.device)
    if dims is None:
        return values, places
    values, places = (labelled_matrix(x, queries, None, dims=dims) for x in (values, places))
    ranks = {values.dims[1]: "neighbor"}
    return values.rename(ranks), places.rename(ranks).rename("index")


def _matrix_of(stacks: list[tuple[str, Any]], options: Keywords, *, dims: Dims) -> Matrix:
    """The unfilled matrix of one or two named stacks, which are checked and aligned."""
    rows, *columns = (collect(name, x, dims=dims) for name, x in stacks)
    named = [image for part in (rows, *columns) for image in part]
    aligned = align(named, options, dims=dims, subject="the images have")
    matrix = Matrix(aligned.arrays(), [name for name, _ in named], aligned.options, rows=len(rows))
    is_left_open = aligned.options.ndim is None and aligned.options.domain is None
    if is_left_open and matrix.geometry and len(matrix.layout.grid) == 1:
        warn_of_flattened(map(matrix.in_numpy, matrix.images))
    return matrix


def _count(stack: Any, *, dims: Dims) -> int:
    """How many images a stack holds, as far as that shows before it is checked; else 0."""
    if isinstance(stack, list | tuple):
        return len(stack)
    shape: tuple[Any, ...] = getattr(stack, "shape", ())
    return shape[0] if dims is None and len(shape) > 1 and isinstance(shape[0], int) else 0


def collect(name: str, stack: Any, *, dims: Dims) -> list[tuple[str, Any]]:
    """The images of a stack, without a copy, each with what messages call it."""
    if is_data_array(stack):
        stack = images_of(name, stack, dims=dims)
    elif has_points([stack]):
        stack = [stack]
    elif not isinstance(stack, list | tuple):
        array = as_array(name, values_of(stack))
        if array.ndim < 2:
            raise ValueError(
                f"{name} has shape {tuple(array.shape)}; "
                "it needs a first axis that counts images, then a grid"
            )
        check_expansion([array], names=name)
        stack = [array[k, ...] for k in range(array.shape[0])]
    if not stack:
        raise ValueError(f"{name} is empty; pass at least one image")
    return [(f"{name} (batch item {k})", x) for k, x in enumerate(stack)]
