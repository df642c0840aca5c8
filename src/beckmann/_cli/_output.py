"""Writing files whole or not at all, and never over something that would be missed."""

import io
import os
import stat
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from beckmann._cli._kinds import Kind
from beckmann._cli._process import write_failure

FORMAT_VERSION = 1
"""Of the JSON report, the saved arrays and the record of an unfinished matrix."""
_MOST_LINKS = 40
"""As many as Linux follows."""


def _real(path: str | Path) -> Path:
    return Path(os.path.realpath(path))  # Unlike `resolve`, this survives a loop of links.


def descriptor(path: Path) -> int | None:
    """The open file that a path such as /dev/stdout or /dev/fd/3 stands for, if any."""
    for _ in range(_MOST_LINKS):
        if path.name.isdecimal() and _real(path.parent) == _real("/dev/fd"):
            return int(path.name)
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


def is_stream(path: Path) -> bool:
    """Whether `path` is written through and not replaced: a pipe, a device or an open file."""
    return path.is_fifo() or path.is_char_device() or descriptor(path) is not None


def _same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return _real(one) == _real(other)


def _problem(path: Path, kind: Kind, taken: list[Path]) -> str:
    target = _real(path)
    if not path.is_char_device() and any(_same(path, other) for other in taken):
        return "is also an input or another output"
    if is_stream(path):
        return "" if os.access(path, os.W_OK) or descriptor(path) in (1, 2) else "is not writable"
    for folder in filter(Path.is_dir, taken):
        if any(_same(parent, folder) for parent in (*target.parents, _real(path.parent))):
            return f"is inside the input {folder}"
    if not target.parent.is_dir():
        return "is in a folder that does not exist"
    if os.path.lexists(target):
        if not target.is_file():
            return "is not a regular file"
        status = target.stat()
        if not (status.st_mode & stat.S_IWUSR and os.access(target, os.W_OK)):
            return "is read-only"
        if status.st_size and not kind.describes(target):
            return (
                f"exists and is not {kind.name} from beckmann (is the output's name missing?), "
                "so it is kept unless you delete it"
            )
    return "" if os.access(target.parent, os.W_OK) else "is in a folder that cannot be written to"


def check_target(flag: str, path: Path, kind: Kind, taken: Iterable[str | Path]) -> None:
    """Refuse, before any work, an output that cannot be written or whose file would be missed."""
    if problem := _problem(path, kind, [Path(other) for other in taken]):
        raise ValueError(f"{flag} {path} {problem}; choose another path")


def copy_permissions(old: Path, new: Path) -> None:
    """Give `new` the owner, group and mode of `old`, as far as we may and the disk has them."""
    with suppress(OSError):
        status = old.stat()
        if hasattr(os, "chown"):
            for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
                with suppress(OSError):
                    os.chown(new, owner, group)
        new.chmod(stat.S_IMODE(status.st_mode))


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path`, or is sent through it, once it is complete."""
    try:
        with _sending(path) if is_stream(path) else _drafting(_real(path)) as file:
            yield file
    except OSError as error:
        raise write_failure(path, error) from error


@contextmanager
def _sending(path: Path) -> Iterator[BinaryIO]:
    whole = io.BytesIO()  # The writers of archives and pictures seek.
    yield whole
    number = descriptor(path)  # Opening it anew would empty a file that the shell appends to.
    with path.open("wb") if number is None else os.fdopen(os.dup(number), "wb") as stream:
        stream.write(whole.getvalue())


@contextmanager
def _drafting(target: Path) -> Iterator[BinaryIO]:
    draft = target.with_name(f".beckmann-{uuid.uuid4().hex[:12]}.tmp")
    try:
        with draft.open("xb") as file:
            copy_permissions(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
