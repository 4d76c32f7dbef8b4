"""`n_threads` limits BLAS, and gives it its threads back."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg  # noqa: F401 (loads the second BLAS before any is counted)
from threadpoolctl import ThreadpoolController

import pyspam
from pyspam import sparse_coding
from pyspam._common import blas
from pyspam._common.threads import Threads, blas_limit
from pyspam._results import checks

LIBRARIES = ThreadpoolController().select(user_api="blas").lib_controllers
pytestmark = pytest.mark.skipif(not LIBRARIES, reason="threadpoolctl cannot control this BLAS")


def counts():
    return {library.get_num_threads() for library in LIBRARIES}


@pytest.fixture(autouse=True)
def three_threads():
    limiter = ThreadpoolController().limit(limits=3, user_api="blas")
    for library in LIBRARIES:  # so that other threads may set the number too
        getattr(library, "clear_controlling_thread", lambda: None)()
    yield
    with limiter:
        pass


def test_nested_limits_keep_the_tightest_and_never_add_threads():
    with blas_limit(8):
        assert counts() == {3}
        with blas_limit(1):
            with blas_limit(2), blas_limit(None):
                assert counts() == {1}
            assert counts() == {1}
        with blas_limit(2):
            assert counts() == {2}
    assert counts() == {3}


def test_an_error_gives_the_threads_back():
    with pytest.raises(KeyboardInterrupt), blas_limit(1):
        raise KeyboardInterrupt
    assert counts() == {3}


def overlap(read):
    """Return what `read` gives in two threads, of which the first to enter leaves first."""
    early, late = blas_limit(1), blas_limit(2)
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        first.submit(early.__enter__).result()
        second.submit(late.__enter__).result()
        seen = [first.submit(read).result()]
        first.submit(early.__exit__, None, None, None).result()
        seen.append(second.submit(read).result())
        second.submit(late.__exit__, None, None, None).result()
        return [*seen, first.submit(read).result(), second.submit(read).result()]


def test_overlapping_callers_each_keep_their_limit():
    during_early, during_late, *_ = overlap(counts)
    assert (during_early, during_late, counts()) == ({1}, {2}, {3})


def test_a_library_with_a_number_for_each_thread_gets_each_back(monkeypatch):
    class UnderOpenMP(threading.local):
        count = 4

        def get_num_threads(self):
            return self.count

        def set_num_threads(self, count):
            self.count = count

    controller = UnderOpenMP()
    library = blas._Library(controller)
    monkeypatch.setattr(blas, "_libraries", lambda: [library])
    assert overlap(controller.get_num_threads) == [1, 2, 4, 4]


DATA = pyspam.datasets.make_additive().iloc[:, :4].set_axis(list("yabc"), axis=1)
WORDS = np.random.default_rng(0).normal(size=(4, 30))
CALLS = {
    "spam": lambda **n: pyspam.spam("y ~ s(.)", DATA, **n),
    "adaptive_spam": lambda **n: pyspam.adaptive_spam("y ~ s(a)", DATA, **n),
    "screen_and_clean": lambda **n: pyspam.screen_and_clean("y ~ s(.)", DATA, **n),
    "refit": lambda **n: pyspam.spam("y ~ s(.)", DATA, lam=0, **n).refit(),
    "encode": lambda **n: sparse_coding.encode(WORDS**2, WORDS, lam=0.3, **n),
    "refine": lambda **n: sparse_coding.refine_dictionary(WORDS**2, WORDS, lam=0.3, **n),
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize(("n_threads", "expected"), [(1, 1), (8, 3)])
def test_every_function_with_n_threads_limits_blas(monkeypatch, name, n_threads, expected):
    seen = set()
    leave = Threads.__exit__
    monkeypatch.setattr(Threads, "__exit__", lambda *a: seen.update(counts()) or leave(*a))
    run_checks = checks._run  # the warnings are sought last, once the threads have ended
    monkeypatch.setattr(checks, "_run", lambda *a: seen.update(counts()) or run_checks(*a))
    CALLS[name](n_threads=n_threads)
    assert (seen, counts()) == ({expected}, {3})
