"""Anderson's (1965) acceleration: the mix of the last few states whose steps most nearly cancel."""

from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._kernels.jit import helper
from pyspam._kernels.linear import add_multiple, cholesky, cholesky_solve, copy, inner

MEMORY = 6  # states that are mixed
RIDGE = 1e-10  # the steps of successive sweeps are nearly collinear
MATRIX, LOWER, ONES, SHARES, N_WORK = range(5)  # rows of `History.work`


class History(NamedTuple):
    """The last `states`, the `steps` that led to each, and the Gram matrix of those steps.

    A row may be longer than the vector that it holds.
    """

    states: Floats
    steps: Floats
    gram: Floats
    work: Floats


def new_history(n_coefficients: int, state_size: int) -> History:
    """Return room for a state that starts with so many coefficients, of which a step consists."""
    return History(
        states=np.empty((MEMORY, state_size)),
        steps=np.empty((MEMORY, n_coefficients)),
        gram=np.empty((MEMORY, MEMORY)),
        work=np.ones((N_WORK, MEMORY * MEMORY)),
    )


@helper
def mix(history: History, n_stored: int, width: int, state: Floats) -> None:
    """Store the state after the `n_stored` others, whose step is there already, and then mix them.

    The shares are G⁻¹1 / 1ᵀG⁻¹1, where G is the Gram matrix of the steps.
    """
    slot = n_stored % MEMORY
    count = min(n_stored + 1, MEMORY)
    gram = history.gram
    copy(state, history.states[slot], state.size)
    for a in range(count):
        gram[a, slot] = inner(history.steps[slot], history.steps[a], width)
        gram[slot, a] = gram[a, slot]
    if count == 1 or not gram[slot, slot] > 0.0:
        return

    matrix = history.work[MATRIX]
    shares = history.work[SHARES]
    least = np.inf
    for a in range(count):
        least = min(least, gram[a, a])
        copy(gram[a], matrix[a * count :], count)
        matrix[a * count + a] *= 1.0 + RIDGE
    cholesky(matrix, count, RIDGE * least, history.work[LOWER])
    cholesky_solve(history.work[LOWER], count, history.work[ONES], shares)
    total = inner(shares, history.work[ONES], count)
    shares[slot] -= total  # as the state is one of them already
    for a in range(count):
        add_multiple(shares[a] / total, history.states[a], state, state.size)
