"""The caller's options, and the choices and limits that all formats share."""

import contextlib
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from beckmann._base.errors import ChoiceError, InputError
from beckmann._base.messages import Message
from beckmann._base.text import dimensions, listing
from beckmann._raster.raster import MAX_CELLS

TABLES = ("matrix", "header", "index", "labelled", "long", "points")
DECIMALS = (".", ",")
RAISE_LIMIT = Message("if that is intended, raise `max_cells=`")
WINDOWED_CELLS = 2**26
"""A smaller grid is always read whole."""

Shape = tuple[int, ...]
Index = tuple[int | slice, ...]


def damaged(kind: str, detail: object) -> InputError:
    """The error for a file that starts as its format should, and then does not decode."""
    why = " ".join(str(getattr(detail, "strerror", None) or detail)[:120].split())
    return InputError(
        "this {kind} file is truncated or damaged ({why}); copy or save it again",
        kind=kind,
        why=why or type(detail).__name__,
    )


@contextlib.contextmanager
def named(name: str) -> Iterator[None]:
    """Put the name of the file or the object before each complaint about it."""
    try:
        yield
    except InputError as error:
        raise type(error)("{file}: {why}", file=name, why=error.message) from error.__cause__
    except ImportError as error:
        raise ImportError(f"{name}: {error}") from error


@dataclass(kw_only=True)
class Request:
    """The options of one call of `read`, and what the readers have to tell in return."""

    variable: Any = None
    frame: int | None = None
    select: Any = None
    """The coordinate of the layer to read, by dimension. What no reader takes out is refused."""
    nodata: Any = None
    invert: bool = False
    clip: float | None = None
    table: str | None = None
    decimal: str | None = None
    max_cells: int = MAX_CELLS
    in_windows: bool = False
    """Whether a reader may leave a large grid on disk, and return it as `Large`."""
    cautions: list[UserWarning] = field(default_factory=list)
    """What to warn of once the file has been read."""
    nodata_in_windows: dict[str, int] = field(default_factory=dict)
    """The number of no-data cells in each window that has been read."""
    notes: dict[str, Any] = field(default_factory=dict)
    """What the file offers to choose from, for `beckmann info`. It survives a refusal."""

    def __post_init__(self) -> None:
        select, table, decimal, clip = self.select, self.table, self.decimal, self.clip
        if select is not None and not isinstance(select, Mapping):
            raise ValueError(
                f"select must map dimensions to values, as {{'level': 200}}: {select!r}"
            )
        if table not in (None, *TABLES):
            raise ValueError(f"table must be one of {', '.join(TABLES)}, not {table!r}")
        if decimal not in (None, *DECIMALS):
            raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
        if not self.max_cells >= 1:
            raise InputError("`max_cells` must be at least 1, not {got!r}", got=self.max_cells)
        if clip is not None and not math.isfinite(clip):
            raise InputError("`clip` must be a finite number, not {clip!r}", clip=clip)
        self.variable = None if self.variable is None else str(self.variable)
        self.frame = None if self.frame is None else operator.index(self.frame)
        self.nodata = () if self.nodata is None else tuple(map(float, np.ravel(self.nodata)))
        self.clip = None if clip is None else float(clip)
        self.select = {str(key): value for key, value in (select or {}).items()}

    def named_cautions(self, name: str) -> list[UserWarning]:
        """Hand over the warnings so far, each with the name of the file or object in front."""
        cautions, self.cautions[:] = self.cautions[:], []
        return [type(x)(Message("{file}: {why}", file=name, why=x)) for x in cautions]

    def warn(self, template: str, kind: type[UserWarning] = UserWarning, /, **data: Any) -> None:
        """Keep a `Message` for a warning until the file has been read."""
        self.cautions.append(kind(Message(template, **data)))

    def is_large(self, shape: Sequence[int]) -> bool:
        """Whether a grid is to be left on disk. No limit applies to it then."""
        cells = math.prod(map(int, shape))
        return self.in_windows and cells > max(WINDOWED_CELLS, *shape)

    def allow(self, shape: Sequence[int]) -> None:
        """Refuse a grid above the limit. Readers call this before they decode."""
        if math.prod(map(int, shape)) > self.max_cells and not self.is_large(shape):
            self.notes["shape"] = [int(n) for n in shape]
            raise InputError(
                "a grid of {shape} cells is above the limit of {limit}; {remedy}",
                shape=dimensions(shape),
                limit=self.max_cells,
                remedy=RAISE_LIMIT,
            )

    def pick_frame(self, count: int, what: str = "frames", picks: Callable[[], str] = str) -> int:
        """The index of the frame to read, which must be given if there are several.

        `picks` tells what `select` could take instead, if anything.
        """
        if count > 1:
            self.notes["frames"] = int(count)
        if (count, self.frame) == (1, None) or self.frame in range(count):
            return self.frame or 0
        if count == 0:
            raise InputError("it holds no {what}; save it again with data", what=what)
        if count == 1:
            raise ChoiceError("it has one frame, so no frame {k}; omit `frame=`", k=self.frame)
        raise ChoiceError(
            "it {fault}; pass `frame=` with one of 0 to {last}"
            + ", or `select=` with {picks}" * bool(picks()),
            fault=f"holds {count} {what}" if self.frame is None else f"has no frame {self.frame}",
            last=count - 1,
            picks=picks(),
        )

    def leading(self, shape: Shape) -> tuple[int, ...]:
        """The index into a plain array's leading axes that leaves a grid within the limit."""
        index: tuple[int, ...] = ()
        while len(shape) > 3 and shape[0] == 1:
            index, shape = (*index, 0), shape[1:]
        if len(shape) > 4:
            raise InputError(
                "the array is {shape}; save a grid of at most three axes", shape=dimensions(shape)
            )
        self.notes["frames"] = int(shape[0]) if len(shape) > 2 else None
        if len(shape) == 4 or (len(shape) == 3 and self.frame is not None):
            index, shape = (*index, self.pick_frame(shape[0])), shape[1:]
        else:
            self.pick_frame(1)
        self.allow(shape)
        return index

    def pick_variable(self, shapes: Mapping[str, Shape], auxiliary: Iterable[str] = ()) -> str:
        """The array to read among a file's numeric ones: that named, or the only candidate."""
        skip = set(auxiliary)
        long = {name: [n for n in shape if n != 1] for name, shape in shapes.items()}
        names = [name for name in shapes if name not in skip and long[name] and all(long[name])]
        # A vector as long as an axis of some grid holds that grid's cell centres or edges.
        axes = {n + e for name in names if len(long[name]) > 1 for n in long[name] for e in (0, 1)}
        names = [name for name in names if len(long[name]) > 1 or long[name][0] not in axes]
        self.notes["variables"] = names
        if self.variable in shapes:
            return self.variable
        if not names:
            raise InputError("it holds no array of numbers; save the grid as a plain numeric array")
        if self.variable is None and len(names) == 1:
            return names[0]
        problem = "several arrays" if self.variable is None else f"no array {self.variable!r}"
        raise self.choice_among(f"it holds {problem}", names)

    def choice_among(self, problem: str, names: Sequence[str], first: str = "") -> ChoiceError:
        """The error that asks for `variable`. `first` is a valid one, if the names are not."""
        self.notes.update(variables=list(names), first=first)
        return ChoiceError(
            "{problem}; pass `variable=` with one of: {names}",
            problem=problem,
            names=listing(names),
        )
