"""Write the files of this folder. It was run once, with pyspam 0.3.0, and refuses to run again.

The tests import `read_rows` and `describe`, to ask a later release the same questions.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import pyspam

FOLDER = Path(__file__).parent
N_ROWS = 120
N_NEW_ROWS = 4
FIGURES = ("nobs", "df", "deviance", "null_deviance", "llf", "cp", "gcv", "aic", "bic", "sigma2")
FIGURES += ("dispersion", "theta", "converged")


def simulate(n, reach, seed):
    """Return rows whose numbers lie within ±reach, with a response for each family."""
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({name: rng.uniform(-reach, reach, n).round(2) for name in "abcd"})
    rows["twin"] = (rows.c + 0.01 * rng.normal(size=n)).round(3)
    rows["g"] = np.resize(["é", "u", "v"], n)
    rows["h"] = np.resize(["p", "q"], n)
    rows["w"] = rng.integers(1, 4, n)
    eta = 3 * rows.a**2 - 1.5 * rows.c + (rows.g == "u") - 1
    rows["y"] = (eta + 2 * rows.b * rows.c + rows.b + 0.3 * rng.normal(size=n)).round(2)
    rows["label"] = np.where(rng.logistic(size=n) < 1.5 * eta, "yes", "no")
    rows["count"] = rng.poisson(rows.w * np.exp(1 + 0.7 * eta) * rng.gamma(2, 0.5, n))
    rows["time"] = np.ceil(4 * rng.exponential(np.exp(-eta))).clip(max=12)
    rows["event"] = ((rows.time < 12) & (rng.uniform(size=n) < 0.9)).astype(int)
    rows["kind"] = pd.cut(eta + rng.logistic(size=n), [-99, -0.5, 1, 99], labels=list("klm"))
    return rows


def read_rows(name):
    """Return the rows of "training" or of "new"."""
    return pd.read_csv(FOLDER / f"{name}.csv", encoding="utf-8")


def fit_models(rows):
    """Return the models by name. Their bases are small, so that the files are."""

    def adaptive(formula, **options):
        return pyspam.adaptive_spam(formula, rows, **options)

    def path(formula, **options):
        return pyspam.spam(formula, rows, lam=(0.1, 0.01), **options)

    terms = "s(a, df=3) + s(c, df=2) + d"
    counts = f"count ~ {terms} + offset(log(w))"
    lives = f"Surv(time, event) ~ {terms} + strata(h)"
    binomial = adaptive(f"label ~ {terms}", family="binomial")
    return {
        "adaptive_gaussian": adaptive(f"y ~ {terms} + b + g", interactions=1),
        "adaptive_binomial": binomial,
        "adaptive_negbin": adaptive(counts, family="negbin"),
        "adaptive_overdispersed": adaptive(counts, family="poisson"),
        "adaptive_cox": adaptive(lives, family="cox"),
        "adaptive_twins": adaptive("y ~ c + twin + g"),
        "adaptive_empty": adaptive("d ~ s(a, df=2) + h"),
        "adaptive_refit": binomial.refit(),
        "refit": path(f"y ~ {terms} + g").at(-1).refit(),
        "cox": path(lives, family="cox"),
        "multinomial": path(f"kind ~ {terms}", family="multinomial"),
    }


def describe(model, new):
    """Return what a model says, as tables by name."""
    is_adaptive = "inclusion" in model.terms
    band = {"interval": "confidence"} if is_adaptive or "p_value" in model.terms else {}
    tables = {
        "response": model.predict(new, **band),
        "link": model.predict(new, "link", **band),
        "contributions": model.predict(new, "terms"),
        "terms": model.terms,
        "params": model.params,
        "figures": pd.Series({name: getattr(model, name) for name in FIGURES}, dtype=float),
    }
    for label in model.selected:
        if label in ("s(a)", "s(c)"):
            tables[f"curve of {label}"] = model.curve(label, [-1.2, 0.1, 0.8])
    if band:
        tables |= {"bse": model.bse, "conf_int": model.conf_int(), "cov": model.cov_params()}
    if band and model.family in ("gaussian", "negbin"):
        tables["prediction"] = model.predict(new, interval="prediction")
    if model.family == "cox":
        tables["survival"] = model.survival(new, [1, 5])
    if not is_adaptive:
        tables |= {"path": model.path, "norms": model.norms}
    return {key: pd.DataFrame(table) for key, table in tables.items()}


def main():
    if pyspam.__version__ != "0.3.0" or (FOLDER / "models").exists():
        raise SystemExit("These files are what pyspam 0.3.0 wrote, and are never written again.")
    (FOLDER / "models").mkdir()
    (FOLDER / "expected").mkdir()
    simulate(N_ROWS, reach=1.0, seed=0).to_csv(FOLDER / "training.csv", index=False)
    # Some of the new rows lie outside the training range.
    simulate(N_NEW_ROWS, reach=1.3, seed=1).to_csv(FOLDER / "new.csv", index=False)
    for name, model in fit_models(read_rows("training")).items():
        file = FOLDER / "models" / f"{name}.json"
        model.save(file)
        loaded = pyspam.load(file)
        tables = describe(loaded, read_rows("new"))
        expected = {
            "tables": {key: table.to_dict("split") for key, table in tables.items()},
            "notes": list(loaded.summary().notes),
            "summary": str(loaded.summary(None)),
        }
        (FOLDER / "expected" / f"{name}.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main()
