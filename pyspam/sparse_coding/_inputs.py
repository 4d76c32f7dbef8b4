"""Checks of what the user passes."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyspam._common.arrays import Floats, Mask
from pyspam._common.errors import SpamError
from pyspam._common.text import listing
from pyspam._common.validation import require_positive
from pyspam._design.smoothers import check_options

_LARGEST = 1e60  # cubes and their reciprocals stay finite
_SEEDS = 2**32  # scikit-learn takes no more


def read_rows(name: str, given: ArrayLike) -> Floats:
    """Return a finite copy with two dimensions. A vector is one row."""
    try:
        values = np.asarray(given)
        if values.dtype.kind not in "biufO":
            raise TypeError(f"its type is {values.dtype}")
        values = np.array(values, float, order="C")
    except (TypeError, ValueError) as error:
        raise SpamError(
            f"{name} must be a dense array of real numbers, in rows of one length: {error}."
        ) from error
    if values.ndim > 2:
        raise SpamError(
            f"{name} has shape {values.shape}. Flatten each patch to a row: "
            f"{name}.reshape(len({name}), -1)."
        )
    if not values.ndim or not values.size or values.shape[-1] < 2:
        raise SpamError(
            f"{name} has shape {values.shape}. Give at least one row, of two values or more."
        )
    if isinstance(given, np.ma.MaskedArray):
        values[np.ma.getmaskarray(given)] = np.nan
    values = np.atleast_2d(values)
    is_incomplete = ~np.isfinite(values).all(axis=1)
    if is_incomplete.any():
        raise SpamError(
            f"{name} has missing (NaN) or infinite values in {_name_rows(is_incomplete)}. Fill or "
            "drop them."
        )
    if max(values.max(), -values.min()) > _LARGEST:
        raise SpamError(f"{name} has values beyond {_LARGEST:g}. Rescale it.")
    return values


def _name_rows(is_named: Mask) -> str:
    rows = np.flatnonzero(is_named)
    noun = "row" if len(rows) == 1 else "rows"
    return f"{noun} {listing(map(str, rows))}"


def read_pair(signals: ArrayLike, dictionary: ArrayLike) -> tuple[Floats, Floats]:
    """Return copies of signals and of a dictionary that can encode them."""
    y = read_rows("signals", signals)
    x = read_rows("dictionary", dictionary)
    if y.shape[1] != x.shape[1]:
        ending = "; try dictionary.T." if len(x) == y.shape[1] else "."
        raise SpamError(
            f"Each signal has {y.shape[1]} values but each codeword has {x.shape[1]}. Both must be "
            f"rows of one length{ending}"
        )
    is_constant = np.ptp(x, axis=1) < 1.0 / _LARGEST
    if is_constant.any():
        raise SpamError(
            f"dictionary is constant in {_name_rows(is_constant)}. Drop such codewords: every "
            "signal has an intercept already."
        )
    return y, x


def check_sparsity(lam: Any, mean_codewords: Any, size: int) -> None:
    """Require exactly one of the two ways to set the penalty."""
    if (lam is None) == (mean_codewords is None):
        raise SpamError("Give exactly one of lam= and mean_codewords=, such as mean_codewords=8.")
    if lam is None:
        require_positive("mean_codewords", mean_codewords)
        if mean_codewords > size:
            raise SpamError(
                f"mean_codewords={mean_codewords} exceeds the dictionary's {size}. Ask for fewer."
            )
    elif isinstance(lam, bool) or not (isinstance(lam, Real) and 0.0 <= float(lam) < math.inf):
        raise SpamError(f"lam must be one finite number, 0 or more, not {lam!r}.")


def check_seed(seed: Any) -> None:
    """Require a seed that both NumPy and scikit-learn take."""
    if isinstance(seed, bool) or not (isinstance(seed, Integral) and 0 <= int(seed) < _SEEDS):
        raise SpamError(f"seed must be a whole number from 0 to 2**32 - 1, not {seed!r}.")


def read_smoother(written: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options of `s()` in standard form. None stands for the default."""
    df = written.get("df")
    if isinstance(df, str):  # "auto" would give a codeword several blocks
        raise SpamError(f"Sparse coding needs a number for df, not {df!r}. Try df=3.")
    return check_options({name: value for name, value in written.items() if value is not None})
