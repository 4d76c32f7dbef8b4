"""Threads for kernels that release the GIL.

Each call owns its pool, so concurrent callers and forked processes share nothing. The cost of work
is the number of rows times the number of blocks that it passes over. A unit of that takes a
nanosecond or two.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from pyspam._common.arrays import Ints
from pyspam._common.blas import blas_limit
from pyspam._common.progress import Progress
from pyspam._common.quota import cpu_quota
from pyspam._common.validation import require_count, require_flag

Result = TypeVar("Result")

WORTH_A_THREAD = 400_000  # cheaper work is done before another thread has woken up
_SMALL_FIT = 50_000  # a smaller fit is mostly Python, and threads would only queue for the GIL
_MOST_THREADS = 4096
_LONGEST_PIECE = 20_000_000  # Ctrl-C is noticed only between pieces of work

# joblib sets these in its workers, so that together they use each core once.
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")


def available_cores() -> int:
    """Return the default number of threads.

    It is the least of: the cores that this process may run on, its container's CPU quota,
    `OMP_NUM_THREADS` and `NUMBA_NUM_THREADS`.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cores or 1, cpu_quota()]
    limits += [_limit_from_environment(name) for name in _THREAD_VARIABLES]
    return min(limit for limit in limits if limit is not None)


def _limit_from_environment(name: str) -> int | None:
    """Return the number of threads that a variable asks for, or None if it gives none."""
    # OpenMP allows a list such as "4,2", whose first number is for the outermost loop.
    text = os.environ.get(name, "").partition(",")[0].strip()
    if text.isdecimal() and int(text) > 0:
        return int(text)
    return None


class Threads:
    """Shares work among threads. Leaving its `with` block ends them, and the progress bar.

    Parameters
    ----------
    count : int
        The most threads to use, the caller's included.
    progress : Progress, optional
        By default, one that shows nothing.
    """

    def __init__(self, count: int = 1, progress: Progress | None = None) -> None:
        self.count = count
        self.progress = progress or Progress(show=False)
        self._pool_size = count - 1
        self._pool: ThreadPoolExecutor | None = None

    def split(
        self,
        work: Callable[[slice], Result],
        items: int,
        cost: float,
        piece: float = _LONGEST_PIECE,
    ) -> list[Result]:
        """Call `work` on consecutive slices of `range(items)`.

        Parameters
        ----------
        work : callable
            It gets one slice, and may be running on others at the same time.
        items : int
        cost : float
            The cost of all items together.
        piece : float
            About the most that one slice may cost.

        Returns
        -------
        list
            What `work` returned, in the order of the slices.
        """
        if not items:
            return []
        if cost < WORTH_A_THREAD:
            return [work(slice(0, items))]
        n_threads = min(self.count, items, int(cost // WORTH_A_THREAD))
        pieces_per_thread = 1 + int(cost // (n_threads * piece))
        n_pieces = min(items, n_threads * pieces_per_thread)
        tasks = []
        for k in range(n_pieces):
            part = slice(items * k // n_pieces, items * (k + 1) // n_pieces)
            tasks.append(partial(work, part))
        return self._share(tasks, n_threads)

    def each(self, work: Callable[[Ints], None], items: Ints, cost_of_one: float) -> None:
        """Call `work` on parts of an array of items, such as blocks."""
        cost = cost_of_one * len(items)
        if cost >= WORTH_A_THREAD:
            self.split(lambda part: work(items[part]), len(items), cost)
        elif len(items):
            work(items)

    def run(self, tasks: Sequence[Callable[[], Any]], cost: int) -> list[Any]:
        """Run whole fits side by side.

        Parameters
        ----------
        tasks : sequence of callable
        cost : int
            The cost of one pass over the data of one fit.

        Returns
        -------
        list
            What the tasks returned, in their order.
        """
        if cost < _SMALL_FIT:
            return self._share(tasks, 1)
        count = self.count
        # The pool is about to be busy, so work that a task splits must stay in the task's thread.
        self.count = 1
        try:
            return self._share(tasks, min(count, len(tasks)))
        finally:
            self.count = count

    def _share(self, tasks: Sequence[Callable[[], Result]], n_threads: int) -> list[Result]:
        """Let each thread take the next task that is waiting, until none is left."""
        waiting = iter(range(len(tasks)))
        results: dict[int, Result] = {}

        def take_tasks() -> None:
            try:
                for k in waiting:
                    self.progress.advance()
                    results[k] = tasks[k]()
            finally:
                list(waiting)  # after an error, leave nothing for the other threads

        others = [self._started_pool().submit(take_tasks) for _ in range(n_threads - 1)]
        take_tasks()
        for other in others:
            if not other.cancel():  # a thread that has not woken up yet is not waited for
                other.result()
        return [results[k] for k in range(len(tasks))]

    def _started_pool(self) -> ThreadPoolExecutor:
        if self._pool is None:
            self._pool = ThreadPoolExecutor(self._pool_size, "pyspam")
        return self._pool

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Threads, ()  # another process gets no share of this one's pool or progress bar

    def __enter__(self) -> "Threads":
        return self

    def __exit__(self, *error: object) -> None:
        self.progress.close()
        if self._pool is not None:
            self._pool.shutdown()


@dataclass(frozen=True)
class Resources:
    """A caller's `n_threads` and `progress`, checked. None stands for the default of each."""

    n_threads: int | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        if self.n_threads is not None:
            require_count("n_threads", self.n_threads, _MOST_THREADS)
        if self.progress is not None:
            require_flag("progress", self.progress)

    @contextmanager
    def threads(self) -> Iterator[Threads]:
        """Lend one call its threads and progress bar. BLAS keeps to `n_threads` meanwhile."""
        count = int(self.n_threads or available_cores())
        with blas_limit(self.n_threads), Threads(count, Progress(self.progress)) as threads:
            yield threads
