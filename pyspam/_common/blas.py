"""A limit on the threads of BLAS, which NumPy and SciPy use for products and factorisations.

Most libraries have one number of threads for the whole process. If calls overlap, and each put back
what it had found, the last to end would put back the limit of another. So the limits in force are
listed: the tightest holds, and the library gets its own number back when none is left.
"""

import os
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()


@contextmanager
def blas_limit(count: int | None) -> Iterator[None]:
    """Let BLAS use at most `count` threads inside the block. None sets no limit.

    Blocks may nest, and overlap in several threads. None gives BLAS more threads than it had.
    """
    with ExitStack() as stack:
        if count is not None:
            with _lock:
                libraries = _libraries()
            for library in libraries:
                stack.enter_context(library.limited(int(count)))
        yield


class _Library:
    """One BLAS, through its `controller` from threadpoolctl."""

    def __init__(self, controller: Any) -> None:
        self._controller = controller
        self._is_per_thread = self._has_a_number_for_each_thread()
        # By thread, or under None for the process: the library's own number, and then each limit.
        self._counts: dict[int | None, list[int]] = {}

    @contextmanager
    def limited(self, count: int) -> Iterator[None]:
        scope = threading.get_ident() if self._is_per_thread else None
        with _lock:
            counts = self._counts.setdefault(scope, [self._controller.get_num_threads()])
            counts.append(count)
            self._set(min(counts))
        try:
            yield
        finally:
            with _lock:
                del counts[counts.index(count, 1)]
                self._set(min(counts))
                if len(counts) == 1:
                    del self._counts[scope]

    def _set(self, count: int) -> None:
        if count == self._controller.get_num_threads():
            return
        self._controller.set_num_threads(count)
        # A recent threadpoolctl would from now on ignore every thread but this one.
        if hasattr(self._controller, "clear_controlling_thread"):
            self._controller.clear_controlling_thread()

    def _has_a_number_for_each_thread(self) -> bool:
        """Return whether another thread misses a change, as under OpenMP."""
        read = self._controller.get_num_threads
        own = read()
        with ThreadPoolExecutor(1) as other:
            seen_before = other.submit(read).result()
            try:
                self._set(1 if own > 1 else 2)
                return read() != own and other.submit(read).result() == seen_before
            finally:
                self._set(own)


@cache
def _libraries() -> list[_Library]:
    """Return the libraries. The search takes as long as a small fit, and so is made once."""
    import scipy.linalg  # noqa: F401 (it has a BLAS of its own, which a fit might load later)
    from threadpoolctl import ThreadpoolController

    controllers = ThreadpoolController().select(user_api="blas").lib_controllers
    return [_Library(each) for each in controllers if each.get_num_threads()]


def _renew_lock() -> None:
    """Give a forked process a lock that no thread of its parent holds."""
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)
