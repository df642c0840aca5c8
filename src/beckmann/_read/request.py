"""The caller's options, and the choices and limits that all formats share."""

import contextlib
import math
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any

from beckmann._base.errors import ChoiceError

TABLES = ("matrix", "header", "index", "labelled", "long", "points")
DECIMALS = (".", ",")
RAISE_LIMIT = "if that is intended, raise max_cells="

Shape = tuple[int, ...]
Index = tuple[int | slice, ...]

NOTES: ContextVar[dict[str, Any] | None] = ContextVar("notes", default=None)
"""Where `Request.note` writes, for a caller who describes a file whether or not it is refused."""


class Refusal(ValueError):
    """Why a file is not read. `read` puts the file's name in front."""

    @classmethod
    def damaged(cls, kind: str, detail: object) -> "Refusal":
        """For a file that starts as its format should and then does not decode."""
        why = str(getattr(detail, "strerror", None) or detail)[:120] or type(detail).__name__
        return cls(f"this {kind} file is truncated or damaged ({why}); copy or save it again")


class ChoiceRefusal(Refusal, ChoiceError):
    """A refusal whose remedy is `variable`, `frame` or `select`."""

    @classmethod
    def among(cls, problem: str, names: Sequence[str], first: str = "") -> "ChoiceRefusal":
        """For where `variable` must be one of some names. `first` picks one, if no name does."""
        Request.note(variables=list(names), first=first)
        return cls(f"{problem}; pass variable= with one of: {listing(names)}")


@contextlib.contextmanager
def named(name: str) -> Iterator[None]:
    """Put the source's name before each complaint, and keep that to one line."""
    try:
        yield
    except Refusal as error:
        kind = ChoiceError if isinstance(error, ChoiceError) else ValueError
        complaint = kind(f"{name}: {' '.join(str(error).split())}")
        if isinstance(complaint, ChoiceError):
            complaint.source = name
        raise complaint from error.__cause__
    except ImportError as error:
        raise ImportError(f"{name}: {error}") from error


def dimensions(shape: Iterable[float]) -> str:
    """A shape or a spacing as people write it."""
    return " x ".join(f"{n:.7g}" if isinstance(n, float) else str(n) for n in shape)


def listing(names: Sequence[str]) -> str:
    """Names for a message, cut short if they are many."""
    return ", ".join(names[:20]) + (f" and {len(names) - 20} more" if len(names) > 20 else "")


@dataclass
class Window:
    """The part of a large grid that is wanted. A reader that keeps to it fills in the rest."""

    index: tuple[slice, ...]
    whole: Shape | None = None
    chunks: Shape | None = None
    """The shape of the pieces that the file decodes at once, if they are not rows."""

    @property
    def cells(self) -> int:
        """Those of the whole grid."""
        return math.prod(self.whole or ())


WINDOW: ContextVar[Window | None] = ContextVar("window", default=None)
WINDOWED_CELLS = 2**26
"""A smaller grid is read whole."""


@dataclass(frozen=True)
class Request:
    """The options of one call of `read`."""

    variable: str | None
    frame: int | None
    nodata: tuple[float, ...]
    invert: bool
    table: str | None
    decimal: str | None
    max_cells: int
    select: dict[str, object]
    """The coordinate of the layer to read, by dimension. What no reader takes out is refused."""
    clip: float | None = None
    cautions: list[UserWarning] = field(default_factory=list)
    """What to warn of once the file has been read."""
    window: Window | None = field(default_factory=WINDOW.get)

    @property
    def for_windows(self) -> "Request":
        """For a reader that will ask for its `part`, and so needs no limit."""
        return replace(self, max_cells=sys.maxsize) if self.window else self

    def part(self, shape: Shape, chunks: Shape | None = None) -> tuple[slice, ...] | None:
        """The index of what to read of a grid, unless that is all."""
        if not self.window or sum(n > 1 for n in shape) < 2 or math.prod(shape) <= WINDOWED_CELLS:
            self.allow(shape)
            return None
        self.window.whole, self.window.chunks = shape, chunks
        return self.window.index[: len(shape)]

    def warn(self, message: str, kind: type[UserWarning] = UserWarning) -> None:
        """Keep a warning until the file has been read."""
        self.cautions.append(kind(message))

    @staticmethod
    def note(**facts: object) -> None:
        """Tell what a file offers, to a caller who has set `NOTES`."""
        if (notes := NOTES.get()) is not None:
            notes.update(facts)

    def allow(self, shape: Sequence[int]) -> None:
        """Refuse a grid above the limit. Readers call this before they decode."""
        if math.prod(map(int, shape)) > self.max_cells:
            self.note(shape=[int(n) for n in shape])
            raise Refusal(
                f"a grid of {dimensions(shape)} cells is above the limit of {self.max_cells}; "
                + RAISE_LIMIT
            )

    def pick_frame(self, count: int, what: str = "frames") -> int:
        """The index of the frame to read, which must be given if there are several."""
        if count == 0:
            raise Refusal(f"it holds no {what}; save it again with data")
        if count > 1:
            self.note(frames=int(count))
        remedy = f"pass frame= with one of 0 to {count - 1}"
        if self.frame is None and count > 1:
            raise ChoiceRefusal(f"it holds {count} {what}; {remedy}")
        if self.frame and count == 1:
            raise ChoiceRefusal(f"it has one frame, so no frame {self.frame}; omit frame=")
        if self.frame is not None and not 0 <= self.frame < count:
            raise ChoiceRefusal(f"it has no frame {self.frame}; {remedy}")
        return self.frame or 0

    def leading(self, shape: Shape) -> tuple[int, ...]:
        """The index into a plain array's leading axes that leaves a grid within the limit."""
        index: tuple[int, ...] = ()
        while len(shape) > 3 and shape[0] == 1:
            index, shape = (*index, 0), shape[1:]
        if len(shape) > 4:
            raise Refusal(f"the array is {dimensions(shape)}; save a grid of at most three axes")
        self.note(frames=int(shape[0]) if len(shape) > 2 else None)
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
        self.note(variables=names)
        if self.variable is not None and self.variable in shapes:
            return self.variable
        if not names:
            raise Refusal("it holds no array of numbers; save the grid as a plain numeric array")
        if self.variable is None and len(names) == 1:
            return names[0]
        problem = "several arrays" if self.variable is None else f"no array {self.variable!r}"
        raise ChoiceRefusal.among(f"it holds {problem}", names)
