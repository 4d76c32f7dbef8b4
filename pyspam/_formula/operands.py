"""A term as it is written, before levels and types are known."""

from collections.abc import Hashable
from typing import NamedTuple

from pyspam._formula.factors import AS_FOUND, LevelOrder
from pyspam._formula.options import Options
from pyspam._formula.variable import Variable

NO_OPTIONS: Options = {}


class Operand(NamedTuple):
    """A variable as a term uses it. Its `role` is "number", "factor", "group" or "either"."""

    variable: Variable
    role: str
    label: str
    order: LevelOrder = AS_FOUND

    @property
    def key(self) -> Hashable:
        """What identifies the operand, however it is spelled."""
        return self.variable.name, self.variable.expression is None, self.role, self.order


class WrittenTerm(NamedTuple):
    """A term before the data is looked at. `.` and `s(.)` have no `operands`.

    `form` is the kind of the term, or "offset", "strata" or "ar1", or "basis" as for
    `poly(x, 2)`, or "bare" where the data will decide between a line and a factor. `from_dot` is
    its `Summand`'s.
    A term `is_implied` if it is a lower part of a `te()`, and then yields to one that is written.
    """

    label: str
    form: str
    operands: tuple[Operand, ...]
    options: Options = NO_OPTIONS
    from_dot: tuple[str, ...] = ()
    is_implied: bool = False

    @property
    def key(self) -> Hashable:
        """What identifies the term, whatever the options of its `s()` or `ti()`."""
        keys = tuple(operand.key for operand in self.operands)
        if self.form in ("product", "tensor"):  # a:b is b:a
            return self.form, frozenset(keys)
        if self.form in ("basis", "random"):
            return self.form, keys, repr(sorted(self.options.items()))
        return self.form, keys
