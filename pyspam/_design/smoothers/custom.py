"""A user's own linear smoother: `bs=function`, where `function(x, y, w)` returns fitted values."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._design.smoothers.basis import Basis, Options
from pyspam._design.smoothers.nodes import Tabulated, pick_nodes

_MOST_NODES = 256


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

    matrix = np.array([call(unit) for unit in np.eye(len(nodes))]).T
    probe = 3.0 * np.random.default_rng(0).normal(size=len(nodes))
    if not np.allclose(call(probe), matrix @ probe, atol=1e-5):
        raise SpamError(f"{name} is not linear in y. Fix its tuning, and use no robust weights.")
    if not np.allclose(matrix.sum(axis=1), 1.0, atol=1e-5):
        raise SpamError(f"{name} must return a constant y unchanged. Give it an intercept.")
    left, sizes, right = np.linalg.svd(matrix)
    keep = sizes > 1e-12 * sizes[0]
    return (left[:, keep] * sizes[keep]).T, right[keep] / mass


def learn(x: Floats, weights: Floats, options: Options) -> list[Basis]:
    """Return the user's smoother for each row of `x`."""
    operator = partial(_operator, function=options["bs"], n=x.shape[1])
    return [Tabulated(pick_nodes(row, _MOST_NODES), row.max(), operator) for row in x]
