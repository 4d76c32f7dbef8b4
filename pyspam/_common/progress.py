"""A progress bar for fits that take long enough to wonder about."""

import sys
import threading
import time

DELAY = 2.0  # seconds before a bar appears unasked
_WIDTH = 30


def is_watched() -> bool:
    """Return whether standard error is a terminal or a notebook cell."""
    stream = sys.stderr
    return stream is not None and (
        type(stream).__module__.startswith("ipykernel") or getattr(stream, "isatty", bool)()
    )


class Progress:
    """Counts the work of one call, from any thread, and carries its interruption to all of them."""

    def __init__(self, show: bool | None = None) -> None:
        self.total = 0
        self._done = 0
        self._show = is_watched() if show is None else show
        self._began = time.monotonic()
        self._due = self._began + (0.0 if show else DELAY)
        self._drawn = 0
        self._stopped = False
        self._lock = threading.Lock()

    def advance(self, done: int = 0, added: int = 0) -> None:
        """Record `done` finished units and `added` new ones; raise if the call was stopped."""
        if self._stopped:
            raise KeyboardInterrupt
        if not (done or added or self._show):
            return
        with self._lock:
            self._done += done
            self.total += added
            now = time.monotonic()
            if self._show and now >= self._due:
                self._due = now + 0.2
                share = min(self._done / max(self.total, 1), 1.0)
                bar = "#" * round(_WIDTH * share)
                line = f"pyspam [{bar:<{_WIDTH}}] {share:4.0%} {now - self._began:.0f} s"
                self._drawn = len(line)
                print(f"\r{line}", end="", file=sys.stderr, flush=True)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped = True
        with self._lock:
            self._show = False
            if self._drawn:
                print("\r" + " " * self._drawn, end="\r", file=sys.stderr, flush=True)
