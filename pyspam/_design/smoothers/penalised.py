"""Penalised splines (Eilers and Marx) with a given trace: `bs="ps"`."""

from functools import partial

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._design.smoothers.basis import Basis, Options
from pyspam._design.smoothers.nodes import Tabulated, pick_nodes


def _operator(nodes: Floats, gram: Floats, df: float) -> tuple[Floats, Floats]:
    from scipy.interpolate import BSpline
    from scipy.linalg import eigh
    from scipy.optimize import brentq

    cells = max(17, 2 * round(df))
    t = (nodes - nodes[0]) / (nodes[-1] - nodes[0]) * cells
    splines = BSpline.design_matrix(t, np.arange(-3.0, cells + 4), 3).toarray()
    differences = np.diff(np.eye(cells + 3), 2, axis=0)
    fit = splines.T @ gram @ splines
    # In this basis both the fit and the penalty are diagonal, and the two add up to one.
    share, vectors = eigh(fit, fit + 1e-2 * differences.T @ differences)
    vectors, share = vectors[:, share > 1e-11], share[share > 1e-11]
    rough = np.r_[np.maximum(1.0 - share[:-2], 0.0), 0.0, 0.0]  # straight lines are free

    def excess(log_penalty: float) -> float:
        return np.sum(share / (share + np.exp(log_penalty) * rough)) - 1.0 - df

    log_penalty = (
        -40.0 if excess(-40) <= 0 else 60.0 if excess(60) >= 0 else brentq(excess, -40, 60)
    )
    factor = (splines @ vectors / np.sqrt(share + np.exp(log_penalty) * rough)).T
    return factor, factor


def learn(x: Floats, weights: Floats, options: Options) -> list[Basis]:
    """Return a penalised spline smoother for each row of `x`."""
    operator = partial(_operator, df=options["df"])
    most = max(128, 8 * round(options["df"]))
    return [Tabulated(pick_nodes(row, most), row.max(), operator) for row in x]
