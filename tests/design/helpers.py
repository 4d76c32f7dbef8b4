import numpy as np

from pyspam._common.terms import Sample, Term
from pyspam._common.threads import Threads
from pyspam._design.design import learn_design


def design_of(columns, weights=None):
    """Return the design of (values, term) pairs: "linear", "factor" or the options of a smooth."""
    x = np.array([values for values, _ in columns], float)
    n_levels = np.zeros(len(x), np.int64)
    terms = []
    for k, (values, how) in enumerate(columns):
        if how == "factor":
            n_levels[k] = values.max() + 1
        kind, options = (how, {}) if isinstance(how, str) else ("smooth", {"bs": "cr", **how})
        terms.append(Term(f"x{k}", kind, (k,), options))
    zeros = np.zeros(x.shape[1])
    weights = zeros + 1.0 if weights is None else weights
    sample = Sample(x, n_levels, zeros, weights, zeros, has_missing=bool(np.isnan(x).any()))
    return learn_design(terms, sample, Threads()), x


def written_out(design, x, blocks):
    """Return the fitted functions as a prediction computes them, without kernels, one a column."""
    bases = design.bases
    functions = []
    for j in blocks[bases.size[blocks] > 0]:
        basis, coef = bases.curves(j, np.eye(bases.size[j]))
        functions.append(basis.evaluate(x[list(bases.variables[j])], coef))
    return np.hstack(functions)
