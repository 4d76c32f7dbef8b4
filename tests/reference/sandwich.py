"""Write to sandwich.json the robust errors and Wald tests of statsmodels, for families.csv."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from statsmodels.genmod import families
from statsmodels.genmod.families import links

FOLDER = Path(__file__).parent
FRAME = pd.read_csv(FOLDER / "families.csv").assign(id=lambda rows: rows.index % 40)
RIGHT = "b + g + a + I(a**2) + I(a**3)"
CASES = [
    ("amount", {"family": "gaussian"}, families.Gaussian()),
    ("amount", {"family": "gaussian", "link": "log"}, families.Gaussian(links.Log())),
    ("event", {"family": "binomial"}, families.Binomial()),
    ("event", {"family": "binomial", "link": "probit"}, families.Binomial(links.Probit())),
    ("count", {"family": "poisson"}, families.Poisson()),
    ("count", {"family": "quasipoisson"}, families.Poisson()),
    ("amount", {"family": "gamma"}, families.Gamma(links.Log())),
    ("claim", {"family": "tweedie"}, families.Tweedie(var_power=1.5)),
]


def figures(response, options, family, cov_type):
    model = smf.glm(f"{response} ~ {RIGHT}", FRAME, family=family, var_weights=FRAME.w)
    if cov_type == "cluster":
        fit = model.fit(tol=1e-13, cov_type=cov_type, cov_kwds={"groups": FRAME.id}, use_t=True)
    else:
        # The "HC1" of a GLM leaves out n/(n − k), which that of least squares has.
        factor = {"scaling_factor": len(FRAME) / model.df_resid}
        use_t = options["family"] not in ("binomial", "poisson")
        fit = model.fit(tol=1e-13, cov_type=cov_type, cov_kwds=factor, use_t=use_t)
    names = ["b", "g[T.q]", "g[T.r]"]
    table = pd.concat([fit.bse, fit.pvalues, fit.conf_int()], axis=1).loc[names]
    powers = ["a", "I(a ** 2)", "I(a ** 3)"]
    unit = pd.DataFrame(np.eye(len(fit.params)), fit.params.index)
    tested = [powers, names[:1], names[1:], powers[1:]]
    return {
        "coefficients": table.to_numpy().tolist(),
        "tests": [
            float(fit.wald_test(unit.loc[each].values, scalar=True).pvalue) for each in tested
        ],
        "link_se": fit.get_prediction(FRAME[:2], which="linear").se.tolist(),
    }


if __name__ == "__main__":
    results = [
        {"response": case[0], "options": case[1]}
        | {cov_type: figures(*case, cov_type) for cov_type in ("HC1", "cluster")}
        for case in CASES
    ]
    (FOLDER / "sandwich.json").write_text(json.dumps(results) + "\n")
