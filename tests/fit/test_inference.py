"""R's values come from tests/reference/refit.R."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pyspam import SpamError, SpamWarning, screen_and_clean, spam
from pyspam._common.threads import Resources
from pyspam.datasets import make_additive
from tests import direct
from tests.direct import simulate

TRUE = ["s(x1)", "s(x2)", "s(x3)", "s(x4)"]
GAUSSIAN = "medv ~ s(rm, 4) + s(lstat, 4) + ptratio + C(rad)"


@pytest.mark.parametrize(
    ("formula", "options", "statistic", "last_p", "ptratio", "link", "se"),
    [
        (
            GAUSSIAN,
            {"weights": "dis"},
            [87.60296, 58.63420, 40.49972, 3.57508],
            0.0004812,
            [-0.6019423562, 0.09458644253, 4.536543781e-10],
            [27.19164044, 23.68049525],
            [0.6660744549, 0.6259711525],
        ),
        (
            "I(medv > 25) ~ s(rm, 2) + s(lstat, 2) + ptratio + C(chas)",
            {"family": "binomial"},
            [53.137366, 45.072851, 7.566212, 4.497057],
            0.0339532,
            [-0.240572823669, 0.088671856702, 0.006666331928],
            [0.7988709111, -1.6507844059],
            [0.3344907006, 0.3783648246],
        ),
        (
            "round(medv) ~ s(rm, 4) + s(lstat, 4) + ptratio + C(chas) + offset(log(dis))",
            {"family": "poisson"},
            [594.09095, 144.68326, 1.26462, 79.64014],
            0.0,
            [-0.005598344914, 0.004973709978, 0.260340235133],
            [3.000977287, 2.827901352],
            [0.02256837813, 0.02709325905],
        ),
    ],
)
def test_refit_equals_glm_and_drop1(boston, formula, options, statistic, last_p, ptratio, link, se):
    fit = spam(formula, boston, lam=1e-3, **options)
    for refit in (fit.refit(), fit.refit(boston[::-1])):
        assert_allclose(refit.terms["statistic"], statistic, rtol=1e-5)
        assert refit.terms["p_value"].iloc[-1] == pytest.approx(last_p, rel=1e-4)
        assert_allclose(refit.summary().coefficients.loc["ptratio"], ptratio, rtol=1e-5)
        found = refit.predict(boston.loc[[0, 100]], "link", interval="confidence")
        assert_allclose(found[["fit", "se"]].T, [link, se], rtol=1e-5)


def test_intervals_equal_those_of_lm(boston):
    refit = spam(GAUSSIAN, boston, weights="dis", lam=0.01).refit()
    found = refit.predict(boston.loc[[0, 100]], interval="confidence")[["lower", "upper"]]
    assert_allclose(found, [[25.88291266, 28.50036822], [22.45056393, 24.91042658]])
    # qt(0.975, 488) is 1.964837
    expected = -0.6019423562 + np.r_[-1, 1] * 1.964837 * 0.09458644253
    assert_allclose(refit.conf_int().loc["ptratio"], expected, rtol=1e-6)
    terms = refit.predict(boston[:3], "terms", interval="confidence")["ptratio"]
    centred = boston.ptratio[:3] - np.average(boston.ptratio, weights=boston.dis)
    assert_allclose(terms["se"], abs(centred) * 0.09458644253)


def test_the_summary_says_when_selection_is_ignored(boston):
    fit = spam("medv ~ s(.)", boston[::2], select="bic")
    for same in (fit.refit(), fit.refit(boston[::2])):
        assert "ignore selection" in same.summary().notes[0]
    assert "ignore selection" not in fit.refit(boston[1::2]).summary().notes[0]


def test_a_kernel_refit_has_the_variance_of_its_hat_matrix():
    data = simulate(150, 3, rho=0.3)
    refit = spam("y ~ s(x0, bs='ll', bw=0.3) + s(x1, bs='nw', bw=0.3)", data, lam=0.01).refit()
    centre = np.eye(150) - 1 / 150
    a, b = centre @ direct.local(data.x0, 0.3), centre @ direct.local(data.x1, 0.3, linear=False)
    parts = np.linalg.solve(np.block([[np.eye(150), a], [b, np.eye(150)]]), np.r_[a, b] @ centre)
    hat = parts[:150] + parts[150:] + 1 / 150
    found = refit.predict(interval="confidence")
    assert_allclose(found["fit"], hat @ data.y, atol=0.02)
    assert_allclose(found["se"], np.sqrt(refit.sigma2 * (hat**2).sum(axis=1)), rtol=0.03)


@pytest.mark.parametrize("bs", ["cr", "ll", "ps"])
def test_p_values_of_a_null_term_are_uniform(bs):
    frames = (simulate(120, 4, seed=seed) for seed in range(150))
    formula = "y ~ s(x0, 6) + s(x1, 4) + x2 + s(x3, bs=bs)"
    fits = (spam(formula, frame, lam=0, context={"bs": bs}) for frame in frames)
    p = np.sort([fit.refit().terms["p_value"]["s(x3)"] for fit in fits])
    assert np.abs(p - np.arange(0.5, 150) / 150).max() < 1.63 / 150**0.5  # Kolmogorov's 1% point


def test_collinear_terms_are_not_tested():
    data = simulate().assign(copy=lambda d: d.x2 + 1e-9 * d.x0)
    refit = spam("y ~ s(x0) + x2 + s(copy, 3)", data, lam=0.01, penalty={"x2": 0}).refit()
    assert np.isnan(refit.terms["p_value"]["x2"])
    assert any("Collinear" in note and "x2" in note for note in refit.summary().notes)


def test_refit_learns_the_levels_of_new_rows():
    data = simulate().assign(g=lambda d: np.digitize(d.x2, [-1, 0, 1]))
    fit = spam("y ~ C(g)", data[data.g < 3], lam=0.01)
    new = data[data.g > 0]
    assert_allclose(fit.refit(new).fittedvalues, new.groupby("g").y.transform("mean"))


def test_what_needs_a_refit_says_so(boston):
    fit = spam("medv ~ s(.)", boston[:40], weights=np.ones(40), n_lam=5, lam_min_ratio=1e-3)
    for call, message in [
        (lambda: fit.predict(interval="confidence"), r"Call refit\(\)"),
        (lambda: fit.bse, r"Call refit\(\)"),
        (lambda: fit.refit(boston), "weights="),
        (lambda: fit.at(-1).refit(boston[:12], weights=np.ones(12)), "too many for 12 rows"),
    ]:
        with pytest.raises(SpamError, match=message):
            call()
    assert fit.at(0).refit().conf_int().shape == (1, 2)


def test_a_separated_refit_is_finite_and_warns_once():
    data = simulate().assign(y=lambda d: d.x0 > 0)
    fit = spam("y ~ x0 + x1", data, family="binomial", lam=0.35)
    with pytest.warns(SpamWarning, match="separated") as caught:
        refit = fit.refit()
    assert len(caught) == 1
    assert np.isfinite(refit.predict(interval="confidence")).all(axis=None)


def test_screen_and_clean_keeps_the_true_terms_and_few_others():
    kept = [screen_and_clean("y ~ s(.)", make_additive(400, 30, seed=k)) for k in range(20)]
    assert all(set(TRUE) <= set(fit.selected) for fit in kept)
    assert sum(fit.selected != TRUE for fit in kept) <= 4
    assert np.mean([len(fit.terms) for fit in kept]) > 6  # so there was something to clean
    assert {fit.nobs for fit in kept} == {200}


def test_screen_and_clean_on_noise_and_with_a_kept_term():
    data = make_additive(200, 8)
    fit = screen_and_clean("y ~ s(x5) + s(x6) + x7", data, 1e-4, penalty={"x7": 0})
    assert fit.selected == ["x7"]
    assert screen_and_clean("y ~ s(x5) + s(x6)", data, 1e-4).selected == []
    with pytest.raises(TypeError, match="famly"):
        screen_and_clean("y ~ x1", data, famly="poisson")


def test_sparsistency_follows_the_theorem():
    data = simulate(300, 6, rho=0.4)
    fit = spam("y ~ s(., df=3)", data, lam=0.15)
    bases = {}
    for name in data.columns[:-1]:
        raw = direct.natural_basis(data[name], 3)
        bases[f"s({name})"] = np.linalg.qr(raw - raw.mean(axis=0))[0]
    chosen = np.hstack([bases.pop(label) for label in fit.selected])
    gram, found = chosen.T @ chosen, fit.sparsistency()
    low, *_, high = np.linalg.eigvalsh(gram)
    expected = {k: np.linalg.norm(b.T @ chosen @ np.linalg.inv(gram), 2) for k, b in bases.items()}
    assert_allclose([found.c_min, found.c_max], [low, high])
    assert found.bound == pytest.approx(np.sqrt(low / high / len(fit.selected)))
    assert_allclose(found.terms["incoherence"], pd.Series(expected).sort_values(ascending=False))
    assert found.holds == (max(expected.values()) < found.bound)
    with pytest.raises(SpamError, match="about projections"):
        spam("y ~ s(., bs='ll')", data).sparsistency()


@pytest.mark.parametrize("formula", ["y ~ g", "y ~ g * x0"])
def test_contrasts_are_with_the_first_level_that_has_rows(formula):
    data = simulate().assign(g=np.resize(list("abc"), 200))
    fit, rest = spam(formula, data, lam=0), data[data.g != "a"]
    expected = spam(formula, rest, lam=0).refit().summary().coefficients
    refit = fit.refit(data.assign(y=data.y.mask(data.g == "a")))
    pd.testing.assert_frame_equal(refit.summary().coefficients, expected)
    assert [text.get_text() for text in refit.plot("g").axes[0].get_xticklabels()] == ["b", "c"]


def test_what_is_not_identified_has_no_standard_error():
    refit = spam("y ~ s(x0) + x0 + x2", simulate(), lam=0).refit()
    assert list(refit.bse.isna()) == [True, True, False]
    terms = refit.predict(type="terms", interval="confidence").xs("se", axis=1, level=1)
    assert list(terms.isna().mean() > 0.9) == [True, True, False]
    expected = spam("y ~ s(x0) + x2", simulate(), lam=0).refit().predict(interval="confidence")
    assert_allclose(refit.predict(interval="confidence"), expected, rtol=1e-6)


def test_the_training_rows_are_known_in_any_order():
    data, fresh = simulate(family="binomial"), simulate(family="binomial", seed=1)
    data.loc[3, "x5"] = np.nan
    for formula in ("y ~ s(x0) + x5", "y ~ C(x0 > 0) + x5"):
        fit = spam(formula, data, penalty={"x5": 99})
        assert "ignore selection" in fit.refit(data.sort_values("x1")).summary().notes[0]
        assert "ignore selection" not in fit.refit(fresh).summary().notes[0]


def test_a_refit_notes_what_ran_away():
    data = simulate(family="poisson").assign(
        near=lambda d: d.x0 + 1e-4 * d.x3, g=lambda d: d.x4 > 1.5
    )
    data["y"] *= ~data.g
    with pytest.warns(SpamWarning, match="Every response is 0 in g"):
        refit = spam("y ~ x0 + near + g", data, family="poisson", lam=0).refit()
    notes = " ".join(refit.summary().notes)
    assert "only their sum has a meaning: x0, near" in notes
    assert "really infinite" in notes


def stiffness_notes(formula, data, **options):
    notes = spam(formula, data, lam=0, **options).refit().summary().notes
    return [note.partition("raise df: ")[2] for note in notes if "still curve" in note]


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("bs", ["cr", "ll"])
def test_the_summary_names_a_curve_too_stiff_for_its_band(family, bs):
    data = simulate(3000, 3, family)
    formula = f"y ~ s(x0, bs='{bs}', df={{}}) + s(x1, bs='{bs}', df=8) + x2"
    assert stiffness_notes(formula.format(2), data, family=family) == ["s(x0)."]
    assert stiffness_notes(formula.format(12), data, family=family) == []


def test_noise_and_exact_fits_are_not_called_stiff():
    rng = np.random.default_rng(0)
    frames = [pd.DataFrame(rng.normal(size=(80, 3)), columns=list("aby")) for _ in range(50)]
    assert sum(len(stiffness_notes("y ~ s(a) + s(b)", frame)) for frame in frames) <= 1
    assert stiffness_notes("y ~ s(a) + s(b)", frames[0].eval("y = a - b")) == []


def with_a_strong_signal(n=600):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(-1, 1, (n, 3)), columns=list("abc"))
    data["town"] = rng.choice(list("abcdefgh"), n)
    data["region"] = np.where(data.town < "e", "north", "south")
    data["noise"] = rng.normal(size=n)
    return data


@pytest.mark.parametrize("jitter", [0.0, 0.01])
def test_cleaning_keeps_one_of_two_collinear_signals(jitter):
    data = with_a_strong_signal()
    data["twin"] = 2 * data.a + jitter * data.c
    data["y"] = 3 * data.a + data.b + data.noise
    cleaned = screen_and_clean("y ~ a + twin + s(b)", data, lam=0)
    assert len({"a", "twin"} & set(cleaned.selected)) == 1
    assert "s(b)" in cleaned.selected
    assert "may belong to a collinear term" in " ".join(cleaned.summary().notes)


def test_cleaning_keeps_the_coarser_of_two_nested_factors():
    data = with_a_strong_signal()
    data["y"] = 3 * (data.region == "north") + data.b + data.noise
    assert screen_and_clean("y ~ s(b) + town + region", data, lam=0).selected == ["s(b)", "region"]


def test_tests_beside_collinear_terms_equal_those_of_separate_fits():
    data = with_a_strong_signal()
    data["y"] = data.a + (data.town == "c") + data.noise
    full = spam("y ~ a + town + region", data, lam=0).refit()
    without_town = spam("y ~ a + region", data, lam=0)
    expected = (without_town.deviance - full.deviance) / 6 / full.sigma2
    assert_allclose(full.terms["statistic"]["town"], expected)
    assert np.isnan(full.terms["statistic"]["region"])


def test_an_empty_cell_has_no_interval():
    data = with_a_strong_signal().assign(y=lambda d: d.noise, side=lambda d: d.a > 0)
    data = data[~(data.side & (data.town == "h"))]
    fit = spam("y ~ town*side", data, lam=0).refit()
    new = {"town": ["h", "h"], "side": [False, True]}
    assert fit.predict(new, interval="confidence")["se"].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("options", "selects"),
    [({}, True), ({"lam": 0}, False), ({"penalty": {"s(x0)": 0, "x1": 0}}, False)],
)
def test_a_refit_speaks_of_selection_only_if_there_was_one(options, selects):
    notes = spam("y ~ s(x0) + x1", simulate(), **options).refit().summary().notes
    assert any("ignore selection" in note for note in notes) == selects


def test_refits_and_cleaning_use_the_threads_and_the_bar_that_were_asked_for(monkeypatch):
    started = []
    threads = Resources.threads
    monkeypatch.setattr(Resources, "threads", lambda self: started.append(self) or threads(self))
    asked = {"n_threads": 3, "progress": False}
    fit = spam("y ~ s(.)", simulate(), **asked)
    fit.refit()
    screen_and_clean("y ~ s(.)", simulate(), **asked)
    assert len(started) >= 5
    assert set(started) == {Resources(3, False)}
    fit.refit(n_threads=1)
    assert started[-1] == Resources(1, False)


def test_aic_of_counts_with_prior_weights_equals_r():
    """R: AIC(glm(cbind(s, m - s) ~ x, binomial, weights = k))."""
    data = pd.DataFrame({"x": range(6), "s": [0, 1, 1, 3, 2, 6], "m": [3, 4, 2, 5, 3, 6]})
    data["k"] = [1, 2, 3, 1, 2, 4]
    fit = spam("cbind(s, m - s) ~ x", data, family="binomial", weights="k", lam=0)
    assert_allclose(fit.aic, 21.84330356, rtol=1e-7)
