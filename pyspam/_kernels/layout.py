"""How a design is laid out for the kernels.

A *block* is a group of coefficients with one penalty: a term, or a part of a `df="auto"` term.
Each block has a *raw* basis, of a kind that is cheap to evaluate at a row:

======  =================================================================================
CUBIC   t^k (1 - t)^(3 - k), k = 0..3, on each interval between knots; t runs from 0 to 1
FACTOR  an indicator a level
LINE    x - centre, and 1
DENSE   stored columns, and 1
NODES   a function a node: 1 there, falling in a straight line to 0 at the nodes beside it
======  =================================================================================

The curves of a CUBIC block have two continuous derivatives, and NaN counts as its last knot.

Each block also has a smoother:

==========  =============================================================================
PROJECTION  least squares. The coefficients belong to a centred orthonormal basis, which a
            *map* takes to the raw one.
KERNEL      a local fit on evenly spaced nodes. The coefficients are the values there.
MATRIX      a stored matrix of low rank. The coefficients are the values at the nodes.
==========  =============================================================================
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyspam._common.arrays import Floats, Ints
from pyspam._kernels.jit import inlined

CUBIC, FACTOR, LINE, DENSE, NODES = range(5)
PROJECTION, KERNEL, MATRIX = range(3)

# The columns of Layout.info.
KIND = 0
SMOOTHER = 1
SOURCE = 2  # the row of Columns.x; for DENSE or IS_FILLED, the first row of Columns.dense
INTERVALS = 3  # the row of Columns.interval
N_KNOTS = 4
N_RAW = 5
SIZE = 6  # the number of coefficients
REACH = 7  # KERNEL: the nodes that it covers on each side. MATRIX: its rank
IS_LOCAL_LINEAR = 8  # KERNEL: whether it fits a line, and not a constant
HAS_MISSING = 9  # NODES: whether the last node stands for missing values
PIVOT = 10  # FACTOR: the level that has no coefficient of its own
IS_FILLED = 11  # whether it reads a changed copy of its variable, such as x modulo a period
N_GIVEN = 12  # CUBIC: the functions that span it, if they are not the natural splines
# Where the block starts in Layout.knots, Layout.maps, the moments, the coefficients and
# Curvature.hessian.
AT_KNOTS, AT_MAP, AT_MOMENTS, AT_COEF, AT_HESSIAN = range(13, 18)
N_FIELDS = 18

WORK_ROWS = 7  # vectors of scratch space that a kernel may use for one block


class Layout(NamedTuple):
    """The blocks, without any rows.

    Attributes
    ----------
    info : (blocks + 1, N_FIELDS)
        The last row holds only the ends of the flat arrays.
    knots
        Each block's knots or nodes, or the centre of a LINE.
    maps
        (size, raw) for a projection, but only the root of each level's weight for a FACTOR; the
        kernel's weights and two factors a node for a KERNEL; two (rank, raw) factors for a MATRIX.
    moments
        The raw Gram matrices under the prior weights, packed: eight numbers an interval for CUBIC,
        the diagonal for FACTOR, the diagonal and off-diagonal in turns for NODES, and the whole
        matrix otherwise.
    """

    info: Ints
    knots: Floats
    maps: Floats
    moments: Floats


class Columns(NamedTuple):
    """Rows as the kernels read them: values, and the interval or level that each lies in."""

    x: Floats
    dense: Floats
    interval: NDArray[np.uint16]


@inlined
def values_of(columns: Columns, info: Ints) -> Floats:
    """Return the values that a block on knots or nodes reads, given its row of `Layout.info`."""
    return columns.dense[info[SOURCE]] if info[IS_FILLED] else columns.x[info[SOURCE]]


class Curvature(NamedTuple):
    """Each block's view of the working weights w of local scoring.

    Attributes
    ----------
    varying
        Whether w differs from the prior weights. If not, the arrays are not read.
    total
        Σ w.
    moments
        The raw Gram matrices under w, packed as in `Layout`.
    mean
        The mean of each basis function under w.
    hessian
        A projection's Gram matrix under w, the intercept profiled out; for a FACTOR, each level's
        working weight over its prior weight; for another smoother S, the paper's S·w.
    """

    varying: bool
    total: float
    moments: Floats
    mean: Floats
    hessian: Floats


PRIOR_CURVATURE = Curvature(False, 1.0, np.empty(0), np.empty(0), np.empty(0))
