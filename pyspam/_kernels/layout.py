"""How a design is laid out for the kernels.

A *block* is a group of coefficients with one penalty: a term, or a part of a `df="auto"` term.
Each block has a *raw* basis that is cheap to evaluate at a row:

========  =================================================================================
CUBIC     t^k (1 - t)^(3 - k), k = 0..3, on each interval between knots; t runs from 0 to 1
FACTOR    an indicator a level
LINE      x - centre, and 1
DENSE     stored columns, and 1
LATTICE   a hat function a node; smoothed by a kernel
MATRIX    a hat function a node; smoothed by a stored low-rank matrix
========  =================================================================================

The first four are projections: their coefficients belong to an orthonormal, centred basis, which
a small map takes to the raw one. The coefficients of the last two are the values at the nodes.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyspam._common.arrays import Floats, Ints

CUBIC, FACTOR, LINE, DENSE, LATTICE, MATRIX = range(6)

# The columns of Layout.info.
KIND = 0
SOURCE = 1  # the row of Columns.x; for DENSE, the first row of Columns.dense
CELLS = 2  # the row of Columns.cell
N_KNOTS = 3
N_RAW = 4
SIZE = 5  # the number of coefficients
REACH = 6  # LATTICE: the nodes that the kernel covers on each side. MATRIX: its rank
AT_KNOTS, AT_MAP, AT_MOMENTS, AT_COEF, AT_HESSIAN = range(7, 12)  # offsets into flat arrays
HAS_GAP = 12  # whether the last node stands for missing values
N_FIELDS = 13


class Layout(NamedTuple):
    """The blocks, without any rows.

    `maps` holds (size, raw) for a projection, the taps and two weights a node for a LATTICE, and
    two (rank, raw) factors for a MATRIX. `moments` are the raw Gram matrices under the prior
    weights, packed: eight places an interval for CUBIC, the diagonal for FACTOR,
    the diagonal and the off-diagonal for hats, and the whole matrix otherwise.
    """

    info: Ints
    knots: Floats
    maps: Floats
    moments: Floats


class Columns(NamedTuple):
    """Rows as the kernels read them: values, and the interval or level that each lies in."""

    x: Floats
    dense: Floats
    cell: NDArray[np.uint16]


class Curvature(NamedTuple):
    """Each block's view of the working weights of local scoring. Unused if not `varying`.

    `mean` is the weighted mean of each basis function. `hessian` holds a projection's Gram matrix
    with the intercept profiled out, or a smoother's smoothed weights, the paper's S·w.
    """

    varying: bool
    total: float
    moments: Floats
    mean: Floats
    hessian: Floats
