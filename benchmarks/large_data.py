"""Time, passes and memory of fits from Parquet, on two worker processes of 1.5 GB each."""

import argparse
import logging
import resource
import tempfile
import time
from pathlib import Path

import dask.dataframe as dd
import pandas as pd
from distributed import Client, LocalCluster
from workloads import simulate

import pyspam

ROWS_A_FILE, COLUMNS = 250_000, 30


def write(folder, k):
    x, gaussian = simulate(ROWS_A_FILE, COLUMNS, 0.5, "gaussian", k)
    binomial = simulate(ROWS_A_FILE, COLUMNS, 0.5, "binomial", k)[1]
    frame = pd.DataFrame(x).add_prefix("x").assign(gaussian=gaussian, binomial=binomial)
    frame.to_parquet(path := Path(folder) / f"{k:04}.parquet", use_dictionary=False)
    return str(path)


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


class Passes(logging.Handler):
    count = 1  # the survey, which comes before those that are logged

    def emit(self, record):
        self.count += 1


def measure(files, family):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": "1.5GB"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        formula = f"{family} ~ s(., df=6) - {'binomial' if family == 'gaussian' else 'gaussian'}"
        pyspam.spam(
            formula, dd.read_parquet(files[:2]), family=family, n_lam=2
        )  # loads the kernels
        workers, passes, log = (
            set(client.run(peak_megabytes)),
            Passes(),
            logging.getLogger("pyspam"),
        )
        log.setLevel(logging.DEBUG)
        log.addHandler(passes)
        began = time.perf_counter()
        fit = pyspam.spam(
            formula, dd.read_parquet(files), family=family, n_lam=50, lam_min_ratio=0.01
        )
        seconds, peaks = time.perf_counter() - began, client.run(peak_megabytes)
        log.removeHandler(passes)
    assert set(peaks) == workers, "A worker was restarted."
    print(
        f"{family} {fit.nobs:>11,} rows: {seconds:5.0f} s, {passes.count} passes, "
        f"{1e9 * seconds / fit.nobs / passes.count:.0f} ns a row and pass, peak MB "
        f"{max(peaks.values()):.0f} a worker and {peak_megabytes():.0f} in the client; "
        f"{len(fit.selected)} terms",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("millions", nargs="*", type=int, default=[5, 20], help="of rows")
    sizes = [millions * 10**6 // ROWS_A_FILE for millions in parser.parse_args().millions]
    with tempfile.TemporaryDirectory() as folder:
        files = [write(folder, k) for k in range(max(sizes))]
        for family in ("gaussian", "binomial"):
            for size in sizes:
                measure(files[:size], family)


if __name__ == "__main__":
    main()
