"""A progress bar on stderr."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

import numpy as np


def progress_of(progress: object, unit: str) -> AbstractContextManager[Callable[..., object]]:
    """What hears of (done, total), for the user's `progress`: their function, a bar or nothing."""
    if callable(progress):
        return nullcontext(progress)
    if not isinstance(progress, bool | np.bool_):
        raise TypeError(f"progress must be True, False or a function, got {progress!r}")
    return progress_bar(bool(progress), unit)


@contextmanager
def progress_bar(shown: bool, unit: str) -> Iterator[Callable[..., None]]:
    """Yield a function of (done, total, note). The bar is cleared at the end."""
    if not shown:
        yield lambda *_: None
        return
    from tqdm import tqdm

    with tqdm(unit=f" {unit}", leave=False, miniters=0) as bar:

        def show(done: int, total: int, note: str = "") -> None:
            bar.total = total
            bar.set_postfix_str(note, refresh=False)
            bar.update(done - bar.n)

        yield show
