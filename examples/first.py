"""Which of 13 covariates explain Boston house values, and how?"""

import pyspam

boston = pyspam.datasets.load_boston()
fit = pyspam.spam("medv ~ s(.) + ptratio + C(chas)", boston, select="bic")
print(fit.summary())
figure = fit.plot(max_terms=6)
