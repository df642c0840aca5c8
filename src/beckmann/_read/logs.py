"""Hearing a decoder's complaints, and keeping them off the user's screen."""

import contextlib
import logging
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
