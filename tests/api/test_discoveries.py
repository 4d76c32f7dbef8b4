"""Sets of terms of which at least one matters."""

import json
from functools import cache

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from pyspam import SpamError, adaptive_spam, load
from pyspam._model.discoveries import Inclusions
from tests.reference.v2_released import write as released_2

TRIPLET = ["s(a0)", "s(a1)", "s(a2)"]


def rows(n=300, seed=0):
    """The response follows `a`, which three columns measure closely, and x0."""
    rng = np.random.default_rng(seed)
    a = rng.random(n)
    copies = {f"a{k}": a + 0.002 * rng.normal(size=n) for k in range(3)}
    data = pd.DataFrame(rng.random((n, 6))).add_prefix("x").assign(**copies)
    return data.assign(y=np.sin(6 * a) + 2 * data.x0 + 0.5 * rng.normal(size=n))


@cache
def fitted():
    return adaptive_spam("y ~ s(.)", rows())


def sets_of(fit):
    return sorted(map(sorted, fit.discoveries().terms))


def inclusions(included, are_alike=True):
    others = ~np.eye(len(included), dtype=bool)
    return Inclusions(np.arange(len(included)), included, others & are_alike, others & False)


@given(seed=st.integers(0, 1000), fdr=st.floats(0.01, 0.5))
def test_sets_are_disjoint_and_false_in_no_more_draws_than_allowed(seed, fdr):
    rng = np.random.default_rng(seed)
    # Each of four effects is taken by one of three terms, or by none.
    choices = [rng.choice(4, 200, p=rng.dirichlet([0.1, 0.5, 0.5, 0.5])) for _ in range(4)]
    included = np.array([choice == k for choice in choices for k in (1, 2, 3)])
    found = inclusions(included).discoveries(fdr)
    members = [k for each in found for k in each.terms]
    assert len(members) == len(set(members))
    shares = [included[list(each.terms)].any(axis=0).mean() for each in found]
    assert_allclose([each.probability for each in found], shares)
    assert len(found) - sum(shares) <= fdr * len(found) + 1e-12


def test_a_set_has_no_more_terms_than_it_needs():
    choice = np.repeat([0, 1, 2], [100, 96, 4])
    (found,) = inclusions(choice == np.arange(3)[:, None]).discoveries(0.1)
    assert found.terms == (0, 1)


def test_independent_weak_terms_make_no_set():
    included = np.random.default_rng(0).random((12, 2000)) < 0.3
    assert included.any(axis=0).mean() > 0.98
    assert not inclusions(included).discoveries(0.1)


def test_terms_with_unlike_effects_make_no_set():
    included = np.arange(300) % 3 == np.arange(3)[:, None]
    assert inclusions(included).discoveries(0.1)
    assert not inclusions(included, are_alike=False).discoveries(0.1)


def test_near_copies_are_one_set_and_a_clear_term_another():
    assert sets_of(fitted()) == [TRIPLET, ["s(x0)"]]
    assert (fitted().discoveries().probability > 0.95).all()


def test_a_kept_term_is_no_discovery():
    fit = adaptive_spam("y ~ s(x0) + s(x1) + s(a0)", rows(), keep=["s(x1)"])
    assert sets_of(fit) == [["s(a0)"], ["s(x0)"]]


def test_noise_alone_gives_an_empty_table():
    found = adaptive_spam("x5 ~ s(x1) + s(x2)", rows()).discoveries()
    assert found.empty
    assert list(found) == ["terms", "probability"]


def test_a_dask_frame_has_the_same_sets():
    assert sets_of(adaptive_spam("y ~ s(.)", dd.from_pandas(rows(), 2))) == sets_of(fitted())


def test_the_summary_lists_the_set():
    (line,) = [line for line in str(fitted().summary()).splitlines() if "), s(a" in line]
    assert all(label in line for label in TRIPLET)


def test_the_joint_effect_is_the_true_curve_with_a_narrow_band():
    (panel,) = fitted().plot([tuple(TRIPLET)]).axes
    x, curve = panel.lines[0].get_data()
    truth = np.sin(6 * x) - np.sin(6 * rows().a0).mean()
    assert np.abs(curve - truth).mean() < 0.1
    band = panel.collections[0].get_paths()[0].vertices
    assert np.abs(band[:, 1] - np.interp(band[:, 0], x, curve)).mean() < 0.2
    assert len(fitted().plot().axes) == 2


def test_a_loaded_model_has_the_same_discoveries(tmp_path):
    fitted().save(tmp_path / "fit.json")
    loaded = load(tmp_path / "fit.json")
    assert_frame_equal(loaded.discoveries(0.2), fitted().discoveries(0.2))
    assert str(loaded.summary()) == str(fitted().summary())
    document = json.loads((tmp_path / "fit.json").read_text())
    document["posterior"]["inclusions"]["included"][0]["values"][0] = -1
    (tmp_path / "fit.json").write_text(json.dumps(document))
    with pytest.raises(SpamError, match=r"damaged.*numbers below"):
        load(tmp_path / "fit.json")


@pytest.mark.parametrize("fdr", [0, 1.5, "0.1", np.nan])
def test_a_rate_must_be_a_share(fdr):
    with pytest.raises(SpamError, match="fdr"):
        fitted().discoveries(fdr)


def test_a_model_without_draws_says_to_fit_again():
    with pytest.raises(SpamError, match="fit it again"):
        load(released_2.FOLDER / "models/adaptive_gaussian.json").discoveries()
