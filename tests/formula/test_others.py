import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pyspam import datasets, screen_and_clean, spam
from pyspam._formula.others import _copies_on_write


@pytest.mark.parametrize("width", [4, 30])
def test_other_columns_are_those_of_the_kept_rows_at_the_time_of_the_fit(width):
    frame = datasets.make_additive(60, width).assign(id=np.arange(60), odd=[lambda: 0] * 60)
    frame.loc[3, "x1"] = np.nan
    fit = spam("y ~ x1 + exp(x2)", frame, lam=0)
    frame.loc[:, "id"] = 0
    for each in (fit, pickle.loads(pickle.dumps(fit))):
        others = each._fitted.rows.others
        assert {"id", "x1", "x2"} & set(others.names) == {"id", "x2"}
        assert_array_equal(others.series("id"), np.delete(np.arange(60), 3))


def test_a_wide_frame_is_not_copied_and_half_of_its_rows_keep_their_own_values():
    frame = datasets.make_additive(100, 30).assign(id=np.arange(100))
    rows = screen_and_clean("y ~ x1 + x2", frame, select="bic")._fitted.rows
    assert_array_equal(rows.others.series("id"), rows.index)
    if _copies_on_write():
        assert np.shares_memory(rows.others.frame["x9"], frame["x9"])
