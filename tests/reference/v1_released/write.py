"""Write the files of this folder. It was run once, with pyspam 0.2.0, and refuses to run again.

The tests import `CONTEXT`, `read_rows` and `describe`, to ask a later release the same questions.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import pyspam

FOLDER = Path(__file__).parent
N_ROWS = 90
N_NEW_ROWS = 6


def straight(x, y, w):
    """A smoother of the user's own: the least-squares line."""
    return np.polynomial.Polynomial.fit(x, y, 1, w=np.sqrt(w))(x)


def cube(x):
    """A function of the user's own."""
    return x**3


CONTEXT = {"straight": straight, "cube": cube}


def simulate(n, reach, seed):
    """Return rows whose numbers lie within ±reach, with a response for each family."""
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({name: rng.uniform(-reach, reach, n).round(1) for name in "abcd"})
    rows["gappy"] = rng.uniform(-reach, reach, n).round(1)
    rows["tied"] = np.maximum(rng.integers(-8, 6, n), 0)
    rows["flag"] = np.resize([1.0, np.nan, 1.0], n)
    rows["g"] = np.resize(["é", "u", "v"], n)
    rows["h"] = rng.choice(["p", "q"], n)
    rows["day"] = pd.Timestamp("2020") + pd.to_timedelta(rng.integers(0, 400, n), "D")
    rows["wait"] = pd.to_timedelta(rng.integers(1, 90, n), "h")
    rows["w"] = rng.integers(1, 4, n)
    eta = np.sin(2 * rows.a) + rows.b**2 - rows.c + rows.gappy + 0.5 * (rows.g == "u") - 0.5
    rows["y"] = (eta + 0.3 * rng.normal(size=n)).round(2)
    rows["label"] = np.where(rng.logistic(size=n) < eta, "yes", "no")
    rows["count"] = rng.poisson(rows.w * np.exp(0.5 * eta))
    rows["hits"] = rng.binomial(5, 1 / (1 + np.exp(-eta)))
    rows.loc[::5, "gappy"] = np.nan
    return rows


def read_rows(name):
    """Return the rows of "training" or of "new"."""
    rows = pd.read_csv(FOLDER / f"{name}.csv", parse_dates=["day"], encoding="utf-8")
    return rows.assign(wait=pd.to_timedelta(rows["wait"]))


def fit_models(rows):
    """Return the models by name. Their λ are small, so that every basis has a curve."""

    def fit(formula, lam=(0.1, 1e-4), **options):
        return pyspam.spam(formula, rows, lam=lam, context=CONTEXT, **options)

    projections = """y ~ s(a, df=3) + s(b, bs='cos', df=2) + s(c, bs='poly', df=2)
        + s(d, bs='cc', df=2, period=3) + s(tied, df=3) + w + g"""
    nodes = "y ~ s(a, bs='ll', bw=1) + s(b, bs='nw', bw=1) + s(c, bs='ps', df=2)"
    nodes += " + s(d, bs=straight)"
    products = "y ~ g + ti(a, b, df=2) + s(c, df=2, by=h) + s(a, df=2, by=d) + d:h + g:h"
    gaps = "y ~ s(gappy, df=2) + flag + gappy:h + s(I(gappy ** 2), bs='nw', bw=1) + b"
    expressions = "y ~ s(day, df=2) + wait + s(log(w + a + 1), df=2) + cube(c) + C(w)"
    expressions += " + I(scale(b) ** 2) + I(g == 'u')"
    counts = "count ~ s(a, df=2) + c + offset(log(w))"
    labels = "label ~ s(a, df=2) + c + h"
    return {
        "projections": fit(projections, extrapolate="linear"),
        "projections_refit": fit(projections).at(-1).refit(),
        "nodes": fit(nodes, select="gcv"),
        "nodes_refit": fit("y ~ s(a, bs='ll', bw=1) + c").at(-1).refit(),
        "products": fit(products, penalty={"g": 0, "d:h": 0.5}).at(-1),
        "aliased_refit": fit("y ~ g:h + a + I(2 * a)", lam=0.0).refit(),
        "gaps": fit(gaps, na_action="indicator", select="aic"),
        "gaps_refit": fit("y ~ s(gappy, df=2) + flag", na_action="indicator").at(-1).refit(),
        "auto": fit("y ~ s(a, df='auto') + s(c, df='auto')", lam=(0.2, 0.02), select="bic"),
        "expressions": fit(expressions, weights="w", sigma2=0.5),
        "binomial_cv": fit(labels, family="binomial", select="cv", folds=3),
        "binomial_refit": fit(labels, family="binomial").at(-1).refit(),
        "trials_holdout": fit(
            "cbind(hits, 5 - hits) ~ a + c", family="binomial", select="holdout", validation=rows
        ),
        "poisson_by_df": fit(counts, family="poisson", penalty="df", select="cv1se", folds=3),
        "poisson_refit": fit(counts, family="poisson").at(-1).refit(),
        "relaxed": fit("y ~ a + gappy + d", lam=None, n_lam=3, relax=True, select="ebic"),
        "empty": fit("y ~ d", lam=None, n_lam=1),
        "cleaned": pyspam.screen_and_clean("y ~ a + c + d + h", rows, n_lam=4),
    }


def describe(model, new):
    """Return what a model says, as tables by name."""
    tables = {
        "response": model.predict(new).to_frame("response"),
        "first_step": model.at(0).predict(new, "link").to_frame("link"),
        "terms": model.at(-1).predict(new, "terms"),
        "params": model.params.to_frame(),
        "path": model.path,
        "norms": model.norms,
    }
    if "p_value" in model.terms:
        tables["intervals"] = model.predict(new, interval="confidence")
        tables["tests"] = model.terms[["statistic", "p_value"]]
        tables["bse"] = model.bse.to_frame()
    return tables


def main():
    if pyspam.__version__ != "0.2.0" or (FOLDER / "models").exists():
        raise SystemExit("These files are what pyspam 0.2.0 wrote, and are never written again.")
    (FOLDER / "models").mkdir()
    (FOLDER / "expected").mkdir()
    simulate(N_ROWS, reach=1.0, seed=0).to_csv(FOLDER / "training.csv", index=False)
    # Some of the new rows lie outside the training range.
    simulate(N_NEW_ROWS, reach=1.3, seed=1).to_csv(FOLDER / "new.csv", index=False)
    for name, model in fit_models(read_rows("training")).items():
        model.save(FOLDER / "models" / f"{name}.json")
        tables = describe(model, read_rows("new"))
        expected = {key: table.to_dict("split") for key, table in tables.items()}
        (FOLDER / "expected" / f"{name}.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main()
