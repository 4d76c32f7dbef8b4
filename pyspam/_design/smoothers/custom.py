"""A user's own linear smoother: `bs=function`, where `function(x, y, w)` returns fitted values."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._design.smoothers.basis import Basis, Options
from pyspam._design.smoothers.nodes import Tabulated, pick_nodes

_MOST_NODES = 256  # the smoother is called once for each
_TOLERANCE = 1e-5  # of the checks; a smoother may solve its equations only roughly
_PROBE_SCALE = 3.0  # large enough to set off clipping or robust weights
_LEAST_SINGULAR_VALUE = 1e-12  # relative to the largest; anything less is rounding


def _operator(
    nodes: Floats, gram: Floats, function: Callable[..., Floats], n: int
) -> tuple[Floats, Floats]:
    """Read the smoother's matrix off its answers to unit vectors."""
    mass = gram.sum(axis=1)
    name = f"The smoother {getattr(function, '__name__', function)}(x, y, w)"

    def call(y: Floats) -> Floats:
        try:
            fitted = np.asarray(function(nodes.copy(), y.copy(), n * mass), dtype=float)
        except Exception as error:
            raise SpamError(f"{name} failed with {error!r}.") from error
        if fitted.shape != y.shape or not np.isfinite(fitted).all():
            raise SpamError(f"{name} must return one finite value for each x.")
        return fitted

    matrix = np.array([call(impulse) for impulse in np.eye(len(nodes))]).T
    probe = _PROBE_SCALE * np.random.default_rng(0).normal(size=len(nodes))
    if not np.allclose(call(probe), matrix @ probe, atol=_TOLERANCE):
        raise SpamError(f"{name} is not linear in y. Fix its tuning, and use no robust weights.")
    if not np.allclose(matrix.sum(axis=1), 1.0, atol=_TOLERANCE):
        raise SpamError(f"{name} must return a constant y unchanged. Give it an intercept.")
    left, singular_values, right = np.linalg.svd(matrix)
    keep = singular_values > _LEAST_SINGULAR_VALUE * singular_values[0]
    return (left[:, keep] * singular_values[keep]).T, right[keep] / mass


def learn(x: Floats, weights: Floats, options: Options) -> list[Basis]:
    """Return the user's smoother for each variable of `x`."""
    operator = partial(_operator, function=options["bs"], n=x.shape[1])
    return [Tabulated(pick_nodes(values, _MOST_NODES), values.max(), operator) for values in x]
