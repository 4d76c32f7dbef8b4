"""Predictions are made a few rows at a time, which changes their memory and nothing else."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from pyspam import spam
from pyspam._model import curves
from tests.direct import simulate


def with_a_factor(n, levels):
    return simulate(n, 4).assign(g=np.arange(n) % levels)


@pytest.mark.parametrize(
    "terms",
    [
        "C(g) + s(x0, by=C(g))",
        "s(x0) + s(x1, df='auto') + ti(x0, x1)",
        "C(g) * x2",
        "s(x0, bs='cos') + s(x1, bs='poly') + s(x2, bs='cc') + s(x3, bs='ll')",
    ],
)
def test_results_do_not_depend_on_the_rows_taken_at_a_time(terms, monkeypatch):
    data = with_a_factor(300, 3)
    data.loc[::11, "x0"] = np.nan
    new = data[:97].assign(x1=2 * data.x1, g=data.g.mask(data.index == 5, 7))

    def results():
        options = {"na_action": "indicator", "extrapolate": "linear", "validation": data[:97]}
        fit = spam(f"y ~ {terms}", data, lam=[0.1, 0.001], **options)
        refit = fit.at(-1).refit()
        return [
            fit.path,
            fit.predict(new, "terms", unseen="average"),
            refit.predict(new, interval="confidence", unseen="average"),
            refit.predict(new, "terms", interval="confidence", unseen="average"),
        ]

    at_once = results()
    monkeypatch.setattr(curves, "_ENTRIES_AT_A_TIME", 200)
    for found, expected in zip(results(), at_once, strict=True):
        pd.testing.assert_frame_equal(found, expected, rtol=1e-9)


@pytest.mark.parametrize("options", [{}, {"type": "terms", "interval": "confidence"}])
def test_an_interaction_is_predicted_without_its_whole_basis(options):
    data = with_a_factor(2000, 30)
    refit = spam("y ~ C(g) + s(x0, 5, by=C(g))", data, lam=0.001).refit()
    new = data[["x0", "g"]].sample(60_000, replace=True, random_state=0)
    whole_basis = 8 * len(new) * 30 * 5
    tracemalloc.start()
    refit.predict(new, **options)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < whole_basis / 2
