"""Hearing a decoder's complaints, and keeping them off the user's screen."""

import contextlib
import ctypes
import logging
import os
import sys
import threading
from collections.abc import Iterator


@contextlib.contextmanager
def held_back(name: str) -> Iterator[list[logging.LogRecord]]:
    """Collect a logger's warnings and errors instead of emitting them.

    A handler or filter would hear nothing where the program has raised a level, disabled the
    logger or called `logging.disable`. So the two methods that consult those settings are
    shadowed on this logger, and the settings themselves are never touched.
    """
    records: list[logging.LogRecord] = []
    shadows = {"isEnabledFor": lambda level: level >= logging.WARNING, "handle": records.append}
    own = vars(logging.getLogger(name))
    before = {key: own[key] for key in shadows if key in own}
    own.update(shadows)
    try:
        yield records
    finally:
        for key in shadows:
            del own[key]
        own.update(before)


@contextlib.contextmanager
def prints_held_back() -> Iterator[None]:
    """Keep what C code prints off stdout. Where other threads may print too, it goes to stderr."""
    if sys.__stdout__ is None:  # Closed from the start, so its descriptor may be any file's.
        yield
        return
    flush = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush
    flush(None)
    with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        stdout, shared = os.dup(1), threading.active_count() > 1 and sys.__stderr__
        try:
            os.dup2(2 if shared else nowhere.fileno(), 1)
            yield
        finally:
            flush(None)
            os.dup2(stdout, 1)
            os.close(stdout)
