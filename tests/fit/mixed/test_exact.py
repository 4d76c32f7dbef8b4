"""The chain for rows that are not independent, against importance sampling."""

import pytest

from tests.fit.adaptive.comparisons import assert_agreement
from tests.fit.mixed.comparisons import MIXED_CASES, against_weighted_draws

N_DRAWS = 800
MOST_ERROR = 0.2
# The benchmark of exactness has all cases.
NAMES = [
    "a line between groups",
    "slopes",
    "ar1 in groups",
    "counts and a fringe",
    "frailty",
    "a fringe between groups",
]


@pytest.mark.parametrize("name", NAMES)
def test_the_posterior_equals_the_one_found_by_importance_sampling(name):
    assert_agreement(against_weighted_draws(MIXED_CASES[name], N_DRAWS, seed=0), MOST_ERROR)
