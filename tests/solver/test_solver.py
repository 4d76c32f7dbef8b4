from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pyspam._design import Design
from pyspam._families import FAMILIES
from pyspam._solver.point import Likelihood
from pyspam._solver.solver import Solver
from pyspam._terms import Sample, Term
from pyspam._threads import Threads

ROOT = Path(__file__).parents[2]
REFERENCE = pd.read_csv(ROOT / "tests/reference/boston_reference.csv")


@pytest.mark.parametrize("row", list(REFERENCE.itertuples()))
def test_deviance_equals_r(row):
    data = pd.read_csv(ROOT / "data/boston.csv")
    names = [c[5:] for c in REFERENCE if c.startswith("norm_")]
    y = np.array(data.medv if row.family == "gaussian" else data.medv > 25, float)
    x = np.array(data[names].T, order="C")
    sample = Sample(x, np.zeros(10, int), y, np.ones(506), np.zeros(506))
    kind = "smooth" if row.model == "spline" else "linear"
    terms = [Term(name, kind, k, {"bs": "cr", "df": 4}) for k, name in enumerate(names)]
    design = Design(terms, sample, Threads())
    solver = Solver(Likelihood(design, sample, FAMILIES[row.family]), np.ones(10), 1e-3, 1000)
    assert 2 * 506 * solver.solve(row.lam).loss == pytest.approx(row.deviance, rel=1e-4)
