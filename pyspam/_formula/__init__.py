"""Formula and frame in; terms and plain arrays out. Start at `reading.read`."""

from pyspam._formula.frame import as_frame
from pyspam._formula.reading import read
from pyspam._formula.rows import Rows
from pyspam._formula.spec import Spec
from pyspam._formula.variable import Variable

__all__ = ["Rows", "Spec", "Variable", "as_frame", "read"]
