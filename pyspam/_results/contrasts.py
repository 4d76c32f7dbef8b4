"""A shrunk product has an effect for every level. Here they become contrasts with the first.

What the first level had goes to the term without that factor, as in R's `lm`: in `t + t:g`, the
coefficient of `t` becomes the first level's slope. If that term is not selected, every level keeps
its own coefficient.
"""

from collections.abc import Mapping

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.terms import Term
from pyspam._design.smoothers.missing import Gapped
from pyspam._design.smoothers.product import Product
from pyspam._model.curves import Curve, factors_of


def to_contrasts(
    terms: list[Term], curves: Mapping[int, Curve], effects: dict[int, Floats]
) -> Floats | float:
    """Change the parametric terms and their (effects, versions) in place.

    Return the intercept's gain. `curves` are those of all selected terms.
    """
    selected = {frozenset(terms[k].variables) for k in curves}
    by_variables = {frozenset(terms[k].variables): k for k in effects}
    gain: Floats | float = 0.0
    for k in sorted(effects, key=lambda k: -len(terms[k].variables)):
        term = terms[k]
        basis = curves[k].pieces[0].basis
        product = basis.inner if isinstance(basis, Gapped) else basis
        if not isinstance(product, Product):
            continue
        factors = factors_of(product)
        sizes = [len(centre) for centre in product.centres]
        table = effects[k].reshape(*sizes, -1, order="F")
        flags = list(term.options["contrasts"])
        whole = [axis for axis, levels in factors.items() if sizes[axis] == len(levels.present)]
        for axis in whole:
            flags[axis] &= frozenset(term.variables) - {term.variables[axis]} in selected
        terms[k] = term._replace(options={"contrasts": tuple(flags)})
        coded = [axis for axis in whole if flags[axis]]
        for axis in coded:
            first = table.take([0], axis)
            table = table - first
            rest = [v for position, v in enumerate(term.variables) if position != axis]
            lower = by_variables.get(frozenset(rest))
            is_passed_on = lower is not None and terms[lower].kind == "product"
            if len(factors) == len(sizes) and not is_passed_on:
                gain = gain + first[(0,) * len(sizes)]
            if lower is not None:
                order = [*(rest.index(v) for v in terms[lower].variables), len(rest)]
                part = first.squeeze(axis).transpose(order).reshape(-1, table.shape[-1], order="F")
                effects[lower] = effects[lower] + (
                    part[1:] - part[0] if terms[lower].kind == "factor" else part
                )
        for axis in coded:
            table = np.delete(table, 0, axis)
        effects[k] = table.reshape(-1, table.shape[-1], order="F")
    return gain
