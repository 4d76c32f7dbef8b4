"""A pause in Python's search for cycles of garbage, while many objects are made that will last."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collection_paused() -> Iterator[None]:
    """Put off the collector, which would else walk the whole heap several times and find nothing.

    That takes a third of a fit of 10,000 terms, and an eighth of a compilation. Objects outside
    cycles are still freed at once.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
