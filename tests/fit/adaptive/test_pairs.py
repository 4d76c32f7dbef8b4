"""The search for interactions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from pyspam import SpamWarning, adaptive_spam, load, spam
from pyspam._common.terms import Sample
from pyspam._common.threads import Threads
from pyspam._fit.adaptive import pairs
from pyspam._fit.adaptive.pair_scores import BinnedVariables
from pyspam._kernels.pairs import LEAST_SIGNAL, N_SIGNALS, SIGNAL_RATIO
from pyspam.datasets import make_additive


def frame(n=1000, p=8, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(-1, 1, (n, p))).add_prefix("x")
    return data.assign(y=0.5 * rng.normal(size=n))


def found(fit, n_written):
    return list(fit.terms.index[n_written:])


def selected_pairs(fit, n_written):
    return [label for label in found(fit, n_written) if label in fit.selected]


@given(seed=st.integers(0, 1000), n_levels=st.integers(2, 40))
def test_the_kernel_equals_sums_over_the_rows(seed, n_levels):
    rng = np.random.default_rng(seed)
    x = np.array([rng.normal(size=200).round(1), rng.permutation(200) % n_levels])
    x[0, :9] = np.nan
    score = rng.normal(size=200)
    sample = Sample(x, np.array([0, n_levels]), score, np.ones(200), np.zeros(200))
    binned = BinnedVariables.of(sample, [0, 1])
    first, second = (binned.contrasts[v][binned.shares[v] > 0][:, binned.bins[v]] for v in (0, 1))
    assert_allclose(first @ first.T / 200, np.eye(len(first)), atol=1e-9)
    squares = (first * score @ second.T) ** 2 / ((first * score) ** 2 @ second.T**2)
    shares = np.outer(*(own[own > 0] for own in binned.shares))
    added = LEAST_SIGNAL * SIGNAL_RATIO ** np.arange(N_SIGNALS)[:, None, None] * shares
    logs = 0.5 * (squares * added / (1 + added) - np.log1p(added)).sum(axis=(1, 2))
    evidence = binned.evidence(np.array([[0, 1]]), score, Threads())
    assert_allclose(evidence, logsumexp(logs) - np.log(N_SIGNALS))


@pytest.fixture(scope="module")
def mixed():
    data = frame(1500).rename(columns={"x1": "x 1"})
    rng = np.random.default_rng(1)
    data = data.assign(g=rng.choice(list("abc"), 1500), code=rng.integers(0, 4, 1500))
    data["y"] += np.sin(3 * data.x0) * data["x 1"] + data.x2 * (data.g == "a")
    data["y"] += (data.g == "b") * (data.code == 2)
    return data, adaptive_spam("y ~ s(.) + C(code)", data, interactions="auto")


def test_each_kind_of_pair_is_found_under_a_label_that_spam_reads(mixed):
    data, fit = mixed
    labels = selected_pairs(fit, 10)
    assert sorted(labels) == ["g:C(code)", "s(x2, by=g)", "ti(x0, `x 1`)"]
    pasted = spam(f"y ~ {' + '.join(labels)}", data, lam=0)
    assert_allclose([fit.sigma2, pasted.deviance / 1500], 0.25, rtol=0.12)


def test_found_pairs_hold_no_main_effect(mixed):
    data, fit = mixed
    terms = fit.predict(type="terms")
    assert abs(np.polyfit(data.x2, terms["s(x2, by=g)"], 1)[0]) < 0.03
    assert_allclose(fit.params["s(x2)"], 1 / 3, atol=0.07)
    assert terms["g:C(code)"].groupby(data.g).mean().abs().max() < 0.03


def test_found_pairs_are_saved_drawn_and_refitted(mixed, tmp_path):
    data, fit = mixed
    fit.save(tmp_path / "fit.json")
    loaded = load(tmp_path / "fit.json")
    assert loaded.predict(data).equals(fit.predict(data))
    assert len(loaded.plot().axes) > len(fit.selected)  # a surface has a colour bar
    refit = loaded.refit(data)
    assert (refit.terms["p_value"][selected_pairs(fit, 10)] < 1e-6).all()
    assert refit.bse["g[b]"] < 0.2


def test_a_number_keeps_the_largest_pairs(mixed):
    data, _ = mixed
    assert found(adaptive_spam("y ~ s(.)", data, interactions=1), 10) == ["ti(x0, `x 1`)"]


def test_an_additive_truth_gets_no_pair():
    fits = [
        adaptive_spam("y ~ s(.)", make_additive(300, 30, seed=seed), interactions="auto")
        for seed in range(5)
    ]
    assert sum(len(found(fit, 30)) for fit in fits) <= 1


def test_among_many_variables_a_pair_needs_a_selected_parent():
    data = frame(600, 130)
    data["y"] += data.x0 + 1.5 * data.x0 * data.x77 + 1.5 * data.x5 * data.x6
    assert found(adaptive_spam("y ~ s(.)", data, interactions="auto"), 130) == ["ti(x0, x77)"]


def test_a_pair_is_found_for_a_binary_response():
    data = frame(2000)
    data["y"] = np.random.default_rng(1).logistic(size=2000) < 4 * data.x3 * data.x5
    fit = adaptive_spam("y ~ s(.)", data, family="binomial", interactions="auto")
    assert fit.selected == ["ti(x3, x5)"]


def test_a_surface_stays_tame_where_there_are_no_rows():
    data = frame(1500, 2)
    data = data[(data.x0 < 0) | (data.x1 < 0)]
    data = data.assign(y=data.y + 2 * data.x0 * data.x1, g=np.where(data.x0 < 0, "a", "b"))
    data.loc[data.index[:2], "g"] = "rare"
    fit = adaptive_spam("y ~ s(x0) + s(x1) + g + s(x1, by=g)", data, interactions="auto")
    assert "ti(x0, x1)" in fit.selected
    grid = np.linspace(-1, 1, 20)
    new = pd.DataFrame({"x0": np.tile(grid, 20), "x1": np.repeat(grid, 20), "g": "rare"})
    assert fit.predict(new).abs().max() < 3.5


def test_found_pairs_keep_to_the_limit_on_all_interactions(monkeypatch):
    data = frame()
    data["y"] += 3 * data.x0 * data.x1 + 2 * data.x2 * data.x3
    monkeypatch.setattr(pairs, "MOST_ENTRIES", 30 * len(data))  # a surface has 25 columns
    with pytest.warns(SpamWarning, match=r"left out ti\(x2, x3\)"):
        fit = adaptive_spam("y ~ s(.)", data, interactions="auto")
    assert list(fit.terms.index[8:]) == ["ti(x0, x1)"]


def test_weak_pairs_improve_the_prediction_without_being_selected(monkeypatch):
    data = frame(4000, 10)
    weak = sum(data[f"x{k}"] * data[f"x{k + 1}"] for k in range(4, 9))
    truth = data.x0 * data.x1 + data.x2 * data.x3 + 0.13 * weak
    train = data.assign(y=data.y + truth)[:1000]
    fit = adaptive_spam("y ~ s(.)", train, interactions="auto")
    monkeypatch.setattr(pairs, "_WEAK_ROUNDS", 0)
    strict = adaptive_spam("y ~ s(.)", train, interactions="auto")
    unselected = [label for label in found(fit, 10) if label not in fit.selected]
    assert fit.terms.loc[unselected, "norm"].max() > 0
    risks = [np.mean((own.predict(data) - truth) ** 2) for own in (fit, strict)]
    assert risks[0] < risks[1]


def notes_on_pairs(fit):
    return [note for note in fit.summary().notes if "do not just add up" in note]


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_note_names_the_pair_that_cures_it(family):
    data = frame(2000, 5)
    data["y"] += data.x0 + data.x1 * data.x2
    if family == "binomial":
        data["y"] = data.y > 0
    (note,) = notes_on_pairs(adaptive_spam("y ~ s(.)", data, family=family))
    assert "Add ti(x1, x2)" in note
    assert note.endswith("or search with interactions='auto'.")
    cured = adaptive_spam("y ~ s(.) + ti(x1, x2)", data, family=family)
    assert "ti(x1, x2)" in cured.selected
    assert not notes_on_pairs(cured)


def test_noise_that_varies_with_a_product_brings_no_note():
    data = frame(2000, 5)
    data["y"] = data.x0 + data.y * np.exp(3 * data.x1 * data.x2)
    assert not notes_on_pairs(adaptive_spam("y ~ s(.)", data))
