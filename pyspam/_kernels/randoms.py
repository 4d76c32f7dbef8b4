"""Random numbers for the kernels, drawn beforehand by NumPy.

Handing a kernel the generator itself takes longer than a short sweep does.
"""

from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._kernels.jit import helper

UNIFORMS_A_NORMAL = 2


class Randoms(NamedTuple):
    """Uniform `values` from 0 up to 1, and in `n_used[0]` how many of them are spent."""

    values: Floats
    n_used: Ints


@helper
def uniform(randoms: Randoms) -> float:
    """Return the next value."""
    randoms.n_used[0] += 1
    return randoms.values[randoms.n_used[0] - 1]


@helper
def normal(randoms: Randoms) -> float:
    """Return a standard normal value, by Box and Muller's transform."""
    radius = np.sqrt(-2.0 * np.log(1.0 - uniform(randoms)))
    return radius * np.cos(2.0 * np.pi * uniform(randoms))
