"""Threads for kernels that release the GIL.

Each call owns its pool, so concurrent callers and forked processes share nothing.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

from pyspam._common.progress import Progress

Result = TypeVar("Result")

# Costs are counted in cells: one row of one block, a nanosecond or two.
WORTH_A_THREAD = 150_000
_SMALL_FIT = 50_000  # it is mostly Python, and threads would only queue for the GIL
_LONGEST_PIECE = 20_000_000  # keeps Ctrl-C prompt


def available_cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Threads:
    """Splits a range of work among up to `count` threads, the caller's included."""

    def __init__(self, count: int = 1, progress: Progress | None = None) -> None:
        self.count = count
        self.progress = progress or Progress(show=False)
        self._pool: ThreadPoolExecutor | None = None

    def split(
        self,
        work: Callable[[slice], Result],
        items: int,
        cost: float,
        piece: float = _LONGEST_PIECE,
    ) -> list[Result]:
        """Call `work` on slices of `range(items)`, each costing about `piece` at most."""
        if cost < WORTH_A_THREAD:
            return [work(slice(0, items))] if items else []
        threads = max(1, min(self.count, items, int(cost // WORTH_A_THREAD)))
        pieces = min(items, threads * (1 + int(cost // (threads * piece))))
        parts = (slice(items * k // pieces, items * (k + 1) // pieces) for k in range(pieces))
        return self._share([partial(work, part) for part in parts], threads)

    def run(self, tasks: Sequence[Callable[[], Any]], cells: int) -> list[Any]:
        """Return the results of fits of this size. Work that they split is done where they run."""
        if cells < _SMALL_FIT:
            return self._share(tasks, 1)
        count, self.count = self.count, 1
        try:
            if count > 1 and self._pool is None:
                self._pool = ThreadPoolExecutor(count - 1, "pyspam")
            return self._share(tasks, min(count, len(tasks)))
        finally:
            self.count = count

    def _share(self, tasks: Sequence[Callable[[], Result]], threads: int) -> list[Result]:
        waiting = iter(range(len(tasks)))
        results: dict[int, Result] = {}

        def drain() -> None:
            try:
                for k in waiting:
                    self.progress.advance()
                    results[k] = tasks[k]()
            finally:
                list(waiting)  # after an error, leave nothing for the other threads

        if threads > 1 and self._pool is None:
            self._pool = ThreadPoolExecutor(self.count - 1, "pyspam")
        others = [self._pool.submit(drain) for _ in range(threads - 1)] if self._pool else []
        drain()
        for other in others:
            other.result()
        return [results[k] for k in range(len(tasks))]

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Threads, ()  # another process gets no share of this one's pool or progress bar

    def __enter__(self) -> "Threads":
        return self

    def __exit__(self, *error: object) -> None:
        self.progress.__exit__(*error)
        if self._pool is not None:
            self._pool.shutdown()
