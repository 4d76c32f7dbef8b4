"""Memory, growth with size, long formulas, and the time to start."""

import os
import subprocess
import sys
import tempfile
import timeit
import tracemalloc

from speed import GRID, best_time, make_frame

import pyspam

FORMULA = "y ~ s(., df=6)"


def cost(n, p):
    """Return seconds, and the peak of traced memory above the frame."""
    frame = make_frame(n, p, 0.5 * (n > p * 100))
    seconds = best_time(FORMULA, frame, 2)[0]
    tracemalloc.start()
    pyspam.spam(FORMULA, frame, **GRID)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(
        f"{n:,} × {p:,}: {seconds:.2f} s, {peak / frame.memory_usage().sum():.2f} frames",
        flush=True,
    )
    return seconds, peak


def process_time(code, repeat, **environment):
    def run():
        subprocess.run([sys.executable, "-c", code], env=os.environ | environment, check=True)

    return min(timeit.repeat(run, repeat=repeat, number=1))


def main():
    for name, small, large in (
        ("rows", (10**5, 100), (10**6, 100)),
        ("columns", (500, 2000), (500, 20_000)),
    ):
        (time_a, memory_a), (time_b, memory_b) = cost(*small), cost(*large)
        print(f"10 × the {name}: time × {time_b / time_a:.1f}, memory × {memory_b / memory_a:.1f}")
    frame = make_frame(500, 5000)
    spelled = "y ~ " + " + ".join(f"s(x{j}, df=6)" for j in range(5000))
    added = best_time(spelled, frame, 2)[0] - best_time(FORMULA, frame, 2)[0]
    print(f"5,000 spelled terms add {added:.2f} s")
    fit = "import pyspam; pyspam.spam('medv ~ s(.)', pyspam.datasets.load_boston())"
    with tempfile.TemporaryDirectory() as cache:
        first, later = (process_time(fit, repeat, NUMBA_CACHE_DIR=cache) for repeat in (1, 3))
    imports = process_time("import formulaic, numba, pandas", 3)
    print(f"First ever: {first:.1f} s. Later: {later:.2f} s, {later / imports:.2f} × the imports")


if __name__ == "__main__":
    main()
