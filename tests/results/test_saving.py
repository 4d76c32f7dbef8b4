import copy
import json
import os
import pickle
import stat
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pyspam import AdaptiveResults, SpamError, adaptive_spam, load, spam
from pyspam._results import storage
from tests.direct import simulate
from tests.reference.v1_released import write as released
from tests.reference.v2_released import write as released_2

REFERENCE = Path(__file__).parents[1] / "reference"
RELEASED = sorted(file.stem for file in (released.FOLDER / "models").iterdir())
RELEASED_2 = sorted(file.stem for file in (released_2.FOLDER / "models").iterdir())
ADAPTIVE = {
    "gaussian": ("y ~ s(a) + s(c, df=2) + s(d, df=2) + b + g", {"interactions": 1}),
    "binomial": ("label ~ s(a, df=3) + s(c, df=2) + d", {"family": "binomial"}),
    "negbin": ("count ~ s(a, df=3) + c + offset(log(w))", {"family": "negbin"}),
    "cox": ("Surv(time, event) ~ s(a, df=3) + c + strata(h)", {"family": "cox"}),
    "empty": ("d ~ s(a, df=2) + h", {}),
}
EVERY_TERM = """y ~ s(x0) + s(x1, df='auto') + x2 + g + s(x3, bs='ll') + s(x4, bs='nw')
    + s(x5, bs='ps') + s(x6, bs='cos') + s(x7, bs='poly') + s(x8, bs='cc', period=4) + s(t)
    + ti(x0, x1, df=2) + s(x9, 2, by=g) + x2:g + I(scale(x9) ** 2) + offset(log(w))"""


def make(family="gaussian", n=400, seed=0):
    data = simulate(n, 10, family, seed).assign(w=np.linspace(1, 2, n))
    data["g"], data["t"] = np.resize(["é", "b"], n), pd.date_range("2020", periods=n)
    data.loc[:30, ["x0", "x3"]] = np.nan
    data.loc[20:60, ["x2", "x5", "g"]] = np.nan
    return data


def in_full(fit, data):
    texts = [repr(fit.summary(None)), fit.path.to_csv(), fit.norms.to_csv(), fit.terms.to_csv()]
    interval = "confidence" if "p_value" in fit.terms else None
    return "".join([*texts, fit.predict(data, interval=interval).to_csv()])


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_every_term_is_identical_in_a_new_process(family, tmp_path):
    options = {"na_action": "indicator", "extrapolate": "linear", "lam": [0.2, 0.02, 0.01]}
    fit, new = spam(EVERY_TERM, make(family), family=family, folds=2, **options), make(seed=1)
    fits = [fit.at(-1), spam("y ~ s(x0) + x2 + g", make(family), family=family).refit()]
    for k, each in enumerate(fits):
        each.save(tmp_path / f"{k}.json")
    code = "import sys, pyspam; from tests.results.test_saving import in_full, make\n"
    code += "for p in sys.argv[1:]: print(in_full(pyspam.load(p), make(seed=1)))"
    command = [sys.executable, "-X", "utf8", "-c", code, tmp_path / "0.json", tmp_path / "1.json"]
    shown = subprocess.check_output(command, cwd=REFERENCE.parents[1], encoding="utf-8")
    assert shown == "".join(in_full(each, new) + "\n" for each in fits)
    assert in_full(load(tmp_path / "0.json").at(select="cv"), new) == in_full(
        fit.at(select="cv"), new
    )


@pytest.mark.parametrize("name", ["path", "refit"])
def test_a_version_1_file_opens_whole(name):
    fit, rows = load(REFERENCE / f"v1/{name}.json"), pd.read_csv(REFERENCE / "v1/expected.csv")
    rows["t"] = pd.to_datetime(rows.t)
    assert_allclose(fit.predict(rows), rows[name], rtol=1e-10)
    assert f"{fit.summary(None)}\n" == (REFERENCE / f"v1/{name}.txt").read_text("utf-8")
    if name == "refit":
        assert_allclose(fit.predict(rows, interval="confidence")["lower"], rows["lower"], 1e-10)


def load_released(name):
    return load(released.FOLDER / f"models/{name}.json", released.CONTEXT)


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_file_says_what_it_said_also_when_saved_again(name, tmp_path):
    expected = json.loads((released.FOLDER / f"expected/{name}.json").read_text())
    model = load_released(name)
    model.save(tmp_path / "again.json")
    for each in (model, load(tmp_path / "again.json", released.CONTEXT)):
        tables = released.describe(each, released.read_rows("new"))
        assert tables.keys() == expected.keys()
        if name == "auto":  # its straight terms have their slopes too, and an intercept to match
            params = tables.pop("params").squeeze(axis=1)
            at_zero = [each.curve(label, 0.0)["fit"].item() for label in params.index[1:]]
            assert params.iloc[0] - sum(at_zero) == pytest.approx(expected["params"]["data"][0][0])
        for key, table in tables.items():
            assert list(table.index) == expected[key]["index"]
            assert list(table.columns) == expected[key]["columns"]
            values = np.reshape(expected[key]["data"], table.shape)
            if key == "bse":  # a cell that was left out has no standard error, where it had 0
                values = np.where(values == 0.0, np.nan, values)
            assert_allclose(table.to_numpy(float), values, rtol=1e-10, atol=1e-12, err_msg=key)


@pytest.mark.parametrize(
    ("name", "rule", "penalty_by_df", "multipliers"),
    [
        ("projections", "cp", False, [1] * 7),
        ("nodes", "gcv", False, [1] * 4),
        ("gaps", "aic", False, [1] * 5),
        ("auto", "bic", False, [1, 1]),
        ("relaxed", "ebic", False, [1, 1, 1]),
        ("binomial_cv", "cv", False, [1, 1, 1]),
        ("poisson_by_df", "cv1se", True, [1, 1]),
        ("trials_holdout", "holdout", False, [1, 1]),
        ("products", "given", False, [0, 1, 1, 1, 0.5, 1]),
        ("empty", "only", False, [1]),
        ("poisson_refit", "unpenalised", False, [0, 0]),
    ],
)
def test_version_3_differs_from_version_1_only_as_documented(
    name, rule, penalty_by_df, multipliers, tmp_path
):
    old = json.loads((released.FOLDER / f"models/{name}.json").read_text())
    load_released(name).save(tmp_path / "new.json")
    new = json.loads((tmp_path / "new.json").read_text())
    assert new.pop("version") == 3
    assert new.pop("rule") == rule
    assert new.pop("row_notes") == []
    assert new.pop("posterior") is None
    assert new.pop("survival") is None
    assert new.pop("noise") is None
    assert new["spec"].pop("strata") == []
    assert new["spec"].pop("series") == []
    added = ("curve_statistic", "curve_p_value", "test_df", "curve_test_df")
    for key in added if new["inference"] else ():
        assert set(new["inference"].pop(key)["values"]) == {"nan"}
    assert not new["inference"] or new["inference"].pop("sandwich") is None
    assert new["settings"]["family"].pop("link") in ("identity", "logit", "log")
    assert new["settings"]["family"].pop("parameters")["items"] == []
    assert new["path"].pop("last_steps")["items"] == []
    assert new["settings"].pop("penalty_by_df") is penalty_by_df
    assert new["settings"].pop("multipliers")["values"] == multipliers
    del old["version"], old["how"], old["settings"]["penalty"]
    assert new == old


def load_released_2(name):
    return load(released_2.FOLDER / f"models/{name}.json")


def as_json(labels):
    return json.loads(json.dumps(list(labels)))


@pytest.mark.parametrize("name", RELEASED_2)
def test_a_version_2_file_says_what_it_said_also_when_saved_again(name, tmp_path):
    expected = json.loads((released_2.FOLDER / f"expected/{name}.json").read_text())
    new = released_2.read_rows("new")
    model = load_released_2(name)
    model.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text())["version"] == 3
    for each in (model, load(tmp_path / "again.json")):
        tables = released_2.describe(each, new)
        assert tables.keys() == expected["tables"].keys()
        added = tables["terms"].filter(["r_hat", "ess", "test_df", "curve_test_df"])
        assert added.isna().all(axis=None)
        tables["terms"] = tables["terms"].drop(columns=added.columns)
        for key, table in tables.items():
            wanted = expected["tables"][key]
            assert as_json(table.index) == wanted["index"]
            assert as_json(table.columns) == wanted["columns"]
            found, values = (pd.DataFrame(t["data"]) for t in (table.to_dict("split"), wanted))
            pd.testing.assert_frame_equal(found, values, rtol=1e-10, atol=1e-12, obj=key)
        assert each.summary().notes == expected["notes"]
        # The limits that are printed beside a hazard ratio were the coefficient's, and are its own.
        end = "Coefficients" if name == "adaptive_cox" else "\0"
        assert str(each.summary(None)).split(end)[0] == expected["summary"].split(end)[0]
        if "inclusion" in each.terms:
            with pytest.raises(SpamError, match=r"no draws.*format 2.*fit it again"):
                each.draws(new)


def test_the_doubts_of_a_version_2_sampler_are_kept_but_not_for_a_refit(tmp_path):
    document = json.loads((released_2.FOLDER / "models/adaptive_gaussian.json").read_text())
    document["posterior"]["unsettled"] = list(range(6))
    dict(document["path"]["table"]["items"])["converged"]["values"] = [False]
    (tmp_path / "old.json").write_text(json.dumps(document))
    load(tmp_path / "old.json").save(tmp_path / "again.json")
    model = load(tmp_path / "again.json")
    assert not model.converged
    assert model.summary().notes == [
        "The sampler has not settled, so the fit depends on the seed and its bands may be too "
        "narrow. Drop terms that nearly repeat others, or use spam().",
        "The inclusion of s(a), s(c), d, b, g and 1 more has not settled: terms that stand in for "
        "each other explain the same thing. Keep one of each such group in the formula.",
    ]
    assert "settled" not in str(model.refit(released_2.read_rows("training")).summary())


@cache
def adaptive_fit(name):
    formula, options = ADAPTIVE[name]
    return adaptive_spam(formula, released_2.read_rows("training"), **options)


@pytest.mark.parametrize("name", ADAPTIVE)
def test_an_adaptive_fit_is_identical_when_loaded_or_unpickled(name, tmp_path):
    fit, new = adaptive_fit(name), released_2.read_rows("new")
    assert bool(fit.selected) == (name != "empty")
    assert fit.terms[["r_hat", "ess"]].notna().all(axis=None)
    expected = released_2.describe(fit, new)
    fit.save(tmp_path / "fit.json")
    for other in (load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert type(other) is AdaptiveResults
        for key, table in released_2.describe(other, new).items():
            pd.testing.assert_frame_equal(table, expected[key], check_exact=True, obj=key)
        assert_array_equal(other.draws(new), fit.draws(new))
        assert str(other.summary(None)) == str(fit.summary(None))
        other.save(tmp_path / "again.json")
        assert (tmp_path / "again.json").read_text() == (tmp_path / "fit.json").read_text()


def test_unsettled_terms_are_still_named_when_loaded(tmp_path):
    adaptive_fit("binomial").save(tmp_path / "fit.json")
    fitted, choice = storage.load(tmp_path / "fit.json", {})
    fitted.estimates.table["converged"][0] = False
    posterior = replace(fitted.posterior, unsettled=[1], r_hat=np.array([1.0, np.inf, 1.0]))
    storage.save(replace(fitted, posterior=posterior), choice, tmp_path / "fit.json")
    loaded = load(tmp_path / "fit.json")
    assert not loaded.converged
    assert "not settled on s(c): R̂ is up to inf" in loaded.summary().notes[0]


def test_row_notes_are_kept_for_the_standing_step(tmp_path):
    fitted, choice = storage.load(released.FOLDER / "models/auto.json", {})
    note = "A sentence about the rows."
    storage.save(replace(fitted, saved_notes={choice.step: [note]}), choice, tmp_path / "fit.json")
    loaded = load(tmp_path / "fit.json")
    assert note in loaded.summary().notes
    assert note not in loaded.at(choice.step - 1).summary().notes


def test_the_file_does_not_grow_with_the_rows(tmp_path):
    sizes = []
    for n in (500, 20_000):
        spam("y ~ s(., df=4)", simulate(n, 3), n_lam=3).save(tmp_path / "fit.json")
        sizes.append((tmp_path / "fit.json").stat().st_size)
    assert sizes[1] < 1.2 * sizes[0]
    loaded = load(tmp_path / "fit.json")
    assert loaded.refit(simulate(300, 3)).nobs == 300
    for call in (loaded.predict, loaded.refit, loaded.sparsistency, lambda: loaded.resid):
        with pytest.raises(SpamError, match="loaded model"):
            call()


def test_own_functions_are_passed_again_and_pickled(tmp_path):
    def line(x, y, w):
        return np.polynomial.Polynomial.fit(x, y, 1, w=np.sqrt(w))(x)

    context, data, path = {"line": line, "f": lambda x: x**2}, simulate(), tmp_path / "fit.json"
    fit = spam("y ~ s(x0, bs=line) + f(x1)", data, context=context)
    fit.save(path)
    for name in context:
        with pytest.raises(SpamError, match=f"your function {name}"):
            load(path, {key: value for key, value in context.items() if key != name})
    for other in (load(path, context), pickle.loads(pickle.dumps(fit)), copy.deepcopy(fit)):
        assert in_full(other, data) == in_full(fit, data)
    with pytest.raises(SpamError, match=r"\.pow\(\).*outside the safe set"):
        spam("y ~ x0.pow(2)", data).save(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "truncated"),
        (lambda text: "", "truncated"),
        (lambda text: "[1]", "not a pyspam model"),
        (lambda text: text.replace('"version": 3', '"version": 4'), "version 4.*Upgrade"),
        (lambda text: text.replace('"exp"', '".to_csv"'), "damaged"),
        (lambda text: text.replace('"safe"', '"code"'), "damaged"),
        (lambda text: text.replace('"safe"', '"user"'), "your function exp"),
        (lambda text: text.replace('"spline"', '"os.system"'), "damaged"),
        (lambda text: text.replace('"spline"', '"line"'), "damaged"),
        (lambda text: text.replace('"terms"', '"t"'), "damaged"),
        (lambda text: json.dumps(json.loads(text) | {"step": 999}), "damaged"),
    ],
)
def test_a_changed_file_is_refused(tmp_path, change, message):
    path = tmp_path / "fit.json"
    spam("y ~ s(exp(x0))", simulate(), n_lam=3).save(path)
    path.write_text(change(path.read_text()))
    with pytest.raises(SpamError, match=message):
        load(path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "fit.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*fit\.json"):
        spam("y ~ x0", simulate()).save(path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("fit.json", "old")]


@pytest.mark.skipif(os.name != "posix", reason="makes a pipe and a link")
@pytest.mark.parametrize("name", ["special", "link"])
@pytest.mark.parametrize(("maker", "is_kept"), [("mkfifo", stat.S_ISFIFO), ("mkdir", stat.S_ISDIR)])
def test_only_a_regular_file_is_replaced(maker, is_kept, name, tmp_path):
    getattr(os, maker)(tmp_path / "special")
    (tmp_path / "link").symlink_to("special")
    with pytest.raises(SpamError, match="will not replace"):
        load_released("empty").save(tmp_path / name)
    assert is_kept((tmp_path / name).stat().st_mode)
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.skipif(os.name != "posix", reason="makes a link")
def test_a_link_is_followed_and_the_mode_is_kept(tmp_path):
    target = tmp_path / "fit.json"
    link = tmp_path / "latest.json"
    link.symlink_to(target)
    load_released("empty").save(link)
    target.chmod(0o600)
    with target.open() as opened_before:
        load_released("auto").save(link)
        assert json.load(opened_before)["spec"]["formula"] == "y ~ d"
    assert link.is_symlink()
    assert "auto" in load(target).formula
    assert stat.S_IMODE(target.stat().st_mode) == 0o600
