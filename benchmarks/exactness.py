"""The sampler against independent references, and its diagnostics against ArviZ, if installed.

These are the comparisons of the tests, with more draws. Run it from the root of the repository, as
`python -m benchmarks.exactness [SEED]`.
"""

import sys

import numpy as np

from pyspam._fit.adaptive.diagnostics import ess, r_hat
from tests.fit.adaptive.comparisons import (
    EXACT_CASES,
    GAUSSIAN_CASES,
    against_enumeration,
    against_importance_sampling,
    public_fit_against_importance_sampling,
)
from tests.fit.adaptive.test_diagnostics import examples
from tests.fit.mixed.comparisons import (
    MIXED_CASES,
    against_weighted_draws,
    public_fit_against_weighted_draws,
)

N_DRAWS = 3000


def report(name, comparisons):
    """Print the comparison that is furthest out, in standard errors, and the spread of all."""
    statistic, worst = max(comparisons.items(), key=lambda item: np.abs(item[1].z).max())
    at = np.abs(worst.z).argmax()
    z = np.concatenate([each.z for each in comparisons.values()])
    print(
        f"{name:32}{len(z):6}{np.sqrt(np.mean(z**2)):7.2f}{worst.z[at]:+9.2f}"
        f"{worst.sampled[at]:9.4f}{np.ravel(worst.expected)[at]:11.4f}  {statistic}"
    )


def posteriors(seed):
    print(f"{'':32}values  rms z  worst z  sampler  reference")
    for name, case in GAUSSIAN_CASES.items():
        report(name, against_enumeration(case.chain(seed), 2 * N_DRAWS))
    for name, case in EXACT_CASES.items():
        report(name, against_importance_sampling(case.chain(seed), N_DRAWS))
    for name in ("separated", "few events"):
        comparisons = public_fit_against_importance_sampling(EXACT_CASES[name], N_DRAWS, seed)
        report(f"{name}, by adaptive_spam", comparisons)


def mixed_posteriors(seed):
    for name, case in MIXED_CASES.items():
        report(name, against_weighted_draws(case, 3 * N_DRAWS, seed))
    for name in ("slopes", "ar1 in groups"):
        comparisons = public_fit_against_weighted_draws(MIXED_CASES[name], 3 * N_DRAWS, seed)
        report(f"{name}, by adaptive_spam", comparisons)


def diagnostics():
    try:
        import arviz
    except ImportError:
        print("\nArviZ is not installed.")
        return

    def by_both(draws):
        theirs = arviz.rhat(draws, method="rank"), arviz.ess(draws, method="bulk")
        return np.array([(r_hat(draws[None])[0], ess(draws[None])[0]), theirs])

    print(f"\n{'':24}{'R-hat':>14}{'ArviZ':>14}{'ESS':>14}{'ArviZ':>14}")
    for name, draws in examples().items():
        print(f"{name:24}" + "".join(f"{value:14.10g}" for value in by_both(draws).T.ravel()))
    more = [examples(n_draws, seed) for n_draws in (20, 100, 1000) for seed in range(10)]
    ours, theirs = np.stack([by_both(draws) for some in more for draws in some.values()], axis=1)
    gaps = np.nanmax(np.abs(ours / theirs - 1), axis=0)
    print(f"Largest relative gap in {len(ours)} more: R-hat {gaps[0]:.1e}, ESS {gaps[1]:.1e}")


if __name__ == "__main__":
    seed = int(sys.argv[1]) if len(sys.argv) > 1 else 0
    posteriors(seed)
    mixed_posteriors(seed)
    diagnostics()
