"""The one step from any inputs to arrays on one grid, or to points in one space."""

from collections.abc import Mapping, Sequence
from typing import Any

from beckmann._align.coordinates import by_coordinates
from beckmann._align.data_arrays import Dims
from beckmann._align.inputs import Aligned, Input, has_labels, has_points
from beckmann._base.errors import warn
from beckmann._base.lazy import is_stored
from beckmann._problem.inputs import as_array, fit_arrays
from beckmann._problem.lookalikes import warn_of_lookalike
from beckmann._problem.options import from_keywords


def align(
    named: Sequence[tuple[str, Any]],
    keywords: Mapping[str, Any],
    *,
    dims: Dims = None,
    subject: str = "a and b have",
) -> Aligned:
    """Check the keywords of a call, and bring its inputs into one frame.

    Args:
        named: Each input, after what messages call it.
        keywords: The keywords of `solve`, as the user gave them.
        dims: The names of the grid's dimensions in DataArrays.
        subject: How a warning about the shape of plain arrays begins.

    Returns:
        The inputs, and the options with the spacing and the domain that the inputs give.
    """
    names, given = zip(*named, strict=True)
    spacing = keywords.get("spacing")
    if has_points(given) or dims is not None or any(map(has_labels, given)):
        options = from_keywords({**keywords, "spacing": None})
        aligned = by_coordinates(named, options, spacing=spacing, dims=dims)
        if aligned.is_resampled:
            warn("{note}", UserWarning, note=aligned.note)
        return aligned
    options = from_keywords(keywords)
    values = [x if is_stored(x) and not options.fit else as_array(name, x) for name, x in named]
    values = fit_arrays(values, options.fit, options.ndim)
    if options.domain is None and len({x.shape[-(options.ndim or 0) :] for x in values}) == 1:
        warn_of_lookalike(values[0], options.ndim, subject=subject, has_spacing=spacing is not None)
    inputs = [Input(name=name, given=x) for name, x in zip(names, values, strict=True)]
    return Aligned(inputs=inputs, options=options)
