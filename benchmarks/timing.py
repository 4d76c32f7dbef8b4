"""One way to time pyspam and its peers on a noisy machine."""

import time

ROUNDS = 5
SECONDS = 2.0
TURN = 0.3  # seconds for which one process is timed, before the other has its turn


def best_times(calls, rounds=ROUNDS, clock=time.perf_counter, seconds=SECONDS):
    """Return each call's least time, and its last result.

    The calls take turns, so that a slow spell hits them all. Quick ones get further rounds.
    """
    least, results = dict.fromkeys(calls, float("inf")), {}
    end = time.perf_counter() + seconds * len(calls)
    while rounds > 0 or time.perf_counter() < end:
        for name, call in calls.items():
            began = clock()
            result = call()
            least[name], results[name] = min(least[name], clock() - began), result
        rounds -= 1
    return least, results
