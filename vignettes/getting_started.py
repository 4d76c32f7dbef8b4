"""A first analysis, and the calls that R users know."""

# %% [markdown]
# # Getting started
#
# This page fits a frame as they come: numbers, text, dates and gaps. The flats are simulated, so
# the truth is known. Rent depends on `floor area` and `age` along curves, on `distance` along a
# line, and on `district`. Nothing else matters.

# %%
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import pyspam

rng, n = np.random.default_rng(0), 1000
flats = pd.DataFrame(
    {
        "floor area": rng.gamma(9, 8, n),
        "age": rng.uniform(0, 120, n),
        "distance": rng.uniform(0, 15, n),
        "district": rng.choice(["north", "river", "south", "west"], n),
        "heating": rng.choice(["gas", "electric", None], n, p=[0.6, 0.35, 0.05]),
        "storey": rng.integers(0, 8, n),
        "listed": pd.Timestamp("2024") + pd.to_timedelta(rng.integers(0, 700, n), "D"),
        **{f"score{k}": rng.normal(size=n) for k in range(1, 11)},
    }
)
flats["rent"] = (
    500 * np.log(flats["floor area"])
    + 0.06 * (flats.age - 55) ** 2
    - 20 * flats.distance
    + flats.district.map({"north": 0, "river": 180, "south": -60, "west": 40})
    + rng.normal(-900, 90, n)
)
flats.loc[rng.random(n) < 0.1, "age"] = np.nan
train, test = flats[:700], flats[700:]
print(train.iloc[:3, [0, 1, 3, 4, 6, -1]].round({"floor area": 0, "age": 0, "rent": 0}))

# %% [markdown]
# ## Which variables matter?
#
# `s(.)` is a smooth of every other column; text enters as a factor. By default a row with a gap is
# dropped, as in R. `na_action="indicator"` keeps it, and gives "missing" a value of its own.
# `relax=True` with `select="ebic"` is the call for finding the variables.

# %%
fit = pyspam.spam("rent ~ s(.)", train, na_action="indicator", relax=True, select="ebic")
print(fit.summary())
figure = fit.plot_path("lam")

# %% [markdown]
# ## Curves, bands and tests
#
# `refit` drops the penalty and adds standard errors. On the rows that chose the terms its p-values
# are too small, so give it other rows.

# %%
tested = fit.refit(test)
print(tested.terms[["df", "statistic", "p_value"]])
figure = tested.plot(residuals=True)

# %% [markdown]
# `curve` gives one term as a table, or its slope. Rent falls with age at first, and rises again
# for old buildings. A prediction interval says where the rent of one more flat will lie.

# %%
print(tested.curve("s(age)", [20, 55, 90], derivative=True).round(1))
print(tested.predict(train[:2], interval="prediction").round())

# %% [markdown]
# ## Prediction
#
# For prediction, let each term be zero, straight or curved, and choose λ by cross-validation. That
# keeps some small false terms, which cost little. The noise alone has a root mean square of 90, and
# the unknown ages add to it.

# %%
best = pyspam.spam("rent ~ s(., df='auto')", train, na_action="indicator", select="cv")
print(best.summary().terms.head(5)[["shape", "df", "norm"]].round(1))
print(f"Test error: {np.sqrt(np.mean((best.predict(test) - test.rent) ** 2)):.1f}")
figure = best.plot_criterion()

# %% [markdown]
# A saved model predicts without the training rows.

# %%
with tempfile.TemporaryDirectory() as folder:
    best.save(Path(folder) / "rent.json")
    print(pyspam.load(Path(folder) / "rent.json").predict(test[:3]))

# %% [markdown]
# ## Coming from R
#
# Below, `m` is a fit in R, and `fit` is `spam(..., lam=0).refit()`: the formula as it stands, with
# no penalty. These calls give R's numbers.
#
# | R | pyspam |
# |---|---|
# | `lm(y ~ a + g, d)` | `spam("y ~ a + g", d, lam=0).refit()` |
# | `glm(I(y > 250) ~ a, binomial, d)` | the same, with `family="binomial"` |
# | `subset=` | pass only those rows: `d[d.g != "a"]` |
# | `poly(a, 4)`, `ns(a, 4)`, `bs(a, knots=c(25, 40))`, `cut(a, 4)`, `I(a^2)` | the same |
# | `coef(m)`, `vcov(m)` | `fit.params`, `fit.cov_params()` |
# | `confint(m)` of `lm`, `confint.default(m)` of a binomial or poisson `glm` | `fit.conf_int()` |
# | `coef(summary(m))` | `fit.summary().coefficients`; or `fit.bse`, `fit.pvalues` |
# | `logLik(m)`, `residuals(m, "pearson")` | `fit.llf`, `fit.residuals("pearson")` |
# | `anova(m1, m2, m3)`, `drop1(m)` | `pyspam.anova(fit1, fit2, fit3)`, `fit.terms` |
# | `predict(m, new, se.fit=TRUE)` | `fit.predict(new, "link", interval="confidence")` |
# | `predict(m, new, interval="prediction")` | `fit.predict(new, interval="prediction")` |
# | `termplot(m, plot=FALSE)` | `fit.curve("ns(a, 4)")` |
#
# `predict` gives the response's scale by default, where `glm` and mgcv give the link's.
#
# The next calls correspond, but their penalties and bases differ, so the numbers do too.
#
# | package | R | pyspam |
# |---|---|---|
# | mgcv | `gam(y ~ s(a) + g, select=TRUE, method="REML")` | `adaptive_spam("y ~ s(a) + g", d)` |
# | mgcv | `s(a, k=200, fx=TRUE)` | `s(a, k=200)` and `lam=0` |
# | mgcv | `s(a, by=g)`, `te(a, b)`, `ti(a, b)`, `s(a, b)`, `s(h, bs="cc")` | the same |
# | mgcv | `knots=list(a=...)` | `s(a, knots=[...])`, with the inner knots alone |
# | mgcv | `summary(m)`, `plot(m, residuals=TRUE)` | `fit.summary()`, `fit.plot(residuals=True)` |
# | mgcv | `gam.check(m)`, `qq.gam(m)` | `fit.plot_diagnostics()` |
# | gratia | `smooth_estimates(m)`, `derivatives(m)` | `fit.curve("s(a)")`; `derivative=True` |
# | xtable | `xtable(m)` | `fit.summary().as_latex()` |
# | gam | `s(a, df=4)` | the same; for a gaussian response, `s(a, bs="ps", df=4)` is closer |
# | stats | `smooth.spline(a, y, df=5)` | `s(a, bs="ps", df=4)` |
# | stats | `smooth.spline(a, y, cv=TRUE)` | `adaptive_spam("y ~ s(a)", d)` |
# | gam, stats | `lo(a, span=0.5)`, `loess` | `s(a, bs="ll", kernel="tricube", df=4)` |
# | gam | `lo(a, b)` | `te(a, b)` |
# | gam | `summary(m)`: the nonparametric effects | `fit.summary()`: curves against lines |
# | SAM | `samQL(X, y, p=3)` | `spam("y ~ s(., df=3)", d)` |
# | SAM | `samLL(X, y)`, `samEL(X, y)` | `family="binomial"`, `family="poisson"` |
# | SAM | `m$func_norm`, `plot(m)` | `fit.norms`, `fit.plot_path()` |
# | gamsel | `gamsel(X, y)` | `spam("y ~ s(., df='auto')", d)` |
# | gamsel | `cv.gamsel(X, y)`, `lambda.1se` | `select="cv"`, `select="cv1se"` |
# | gamsel | `getActive(m, type="nonlinear")` | `fit.terms["shape"]` |
#
# Our `df` leaves out the constant, which that of `smooth.spline` counts. A local fit has one width
# along all of its range, set by `df` or `bw`, where `loess` has a span. A span s is worth
# roughly 2/s degrees of freedom under `lo`'s line, and 3.4/s under `loess`'s parabola.
