"""Steps that give new data the categories of the fit, where an expression depends on them."""

import pandas as pd

from pyspam._formula.expression import Node
from pyspam._formula.frame import Table
from pyspam._formula.levels import plain
from pyspam._formula.safe import kind_of


def categorical_types(node: Node, table: Table) -> list[pd.CategoricalDtype]:
    """Return the types of the categorical columns that a node reads."""
    dtypes = (table.series(name).dtype for name in node.columns() if name not in table.plain)
    return [dtype for dtype in dtypes if isinstance(dtype, pd.CategoricalDtype)]


def with_categories(node: Node, dtype: pd.CategoricalDtype, strict: bool) -> Node:
    """Return the node with these categories. If `strict`, any other value is an error."""
    categories = [plain(category) for category in dtype.categories.tolist()]
    constants = (Node("constant", each) for each in (categories, bool(dtype.ordered), strict))
    return Node("safe", "as categories", (node, *constants))


def with_fitted_order(node: Node, values: pd.Series, table: Table) -> Node:
    """Return one side of a comparison, such that any data is ranked as these `values` are."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return with_categories(node, values.dtype, strict=True)
    if kind_of(values) != "string":
        return node
    # Operations such as fillna() turn categories into text, which would compare alphabetically.
    for dtype in categorical_types(node, table):
        if dtype.ordered and values.dropna().isin(dtype.categories).all():
            return with_categories(node, dtype, strict=True)
    return Node("safe", "as labels", (node,))
