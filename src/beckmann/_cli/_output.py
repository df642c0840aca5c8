"""Writing files whole or not at all."""

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

FORMAT_VERSION = 1
"""Of the JSON report, the saved arrays and the record of an unfinished matrix."""


def check_target(flag: str, path: Path, taken: Iterable[str | Path]) -> None:
    """Refuse, before any work, an output that cannot be written or would replace a file in use."""
    target = path.resolve()
    if not target.parent.is_dir():
        problem = "is in a folder that does not exist"
    elif path.exists() and not path.is_file():
        problem = "is not a regular file"
    elif not os.access(target.parent, os.W_OK):
        problem = "is in a folder that cannot be written to"
    elif any(target == Path(other).resolve() for other in taken):
        problem = "is also an input or another output"
    else:
        return
    raise ValueError(f"{flag} {path} {problem}; choose another path")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete."""
    target = path.resolve()
    draft = target.with_name(f".beckmann-{uuid.uuid4().hex[:12]}.tmp")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise OSError(f"{path} could not be written: {error.strerror or error}") from error
    finally:
        draft.unlink(missing_ok=True)
