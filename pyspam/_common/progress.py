"""A progress bar for fits that take long enough to wonder about."""

import sys
import threading
import time

DELAY = 2.0  # seconds before a bar appears unasked
_REDRAW = 0.2  # seconds between drawings, each of which is a message to a notebook
_WIDTH = 30  # characters


def is_watched() -> bool:
    """Return whether standard error is a terminal or a notebook cell."""
    stream = sys.stderr
    if type(stream).__module__.startswith("ipykernel"):
        return True
    return hasattr(stream, "isatty") and stream.isatty()


class Progress:
    """Counts the work of one call, from any thread, and carries its interruption to all of them.

    A fit learns of more work as it goes, as when its path is extended. The bar never goes back for
    that: what is left of it always stands for the work that is known to be left.

    Parameters
    ----------
    show : bool or None
        Whether to draw the bar. None draws it after `DELAY`, if someone is watching.
    """

    def __init__(self, show: bool | None = None) -> None:
        self._show = is_watched() if show is None else show
        self._began = time.monotonic()
        self._next_drawing = self._began if show else self._began + DELAY
        self._work_left = 0
        self._done_since_drawing = 0
        self._share = 0.0
        self._line = ""
        self._closed = False
        self._lock = threading.Lock()

    def advance(self, done: int = 0, added: int = 0) -> None:
        """Record work, and draw the bar if that is due.

        Parameters
        ----------
        done, added : int
            The units of work that were finished, and that are newly known to lie ahead.

        Raises
        ------
        KeyboardInterrupt
            If the call has ended in another thread.
        """
        if self._closed:
            raise KeyboardInterrupt
        if not self._show:
            return
        with self._lock:
            self._work_left += added - done
            self._done_since_drawing += done
            now = time.monotonic()
            if now >= self._next_drawing and not self._closed:
                self._next_drawing = now + _REDRAW
                self._move_bar()
                self._draw(now - self._began)

    def close(self) -> None:
        """Wipe the bar, and stop any thread that is still at work when it next advances."""
        self._closed = True
        with self._lock:
            if self._line:
                blank = " " * len(self._line)
                print(f"\r{blank}\r", end="", file=sys.stderr, flush=True)

    def _move_bar(self) -> None:
        # With no work left, either the call ends or more is added. A full bar could not show that.
        if self._work_left > 0:
            finished = self._done_since_drawing / (self._done_since_drawing + self._work_left)
            self._share += finished * (1.0 - self._share)
            self._done_since_drawing = 0

    def _draw(self, seconds: float) -> None:
        bar = "#" * int(_WIDTH * self._share)
        percent = int(100 * self._share)
        self._line = f"pyspam [{bar:<{_WIDTH}}] {percent:3d}% {seconds:.0f} s"
        print(f"\r{self._line}", end="", file=sys.stderr, flush=True)
