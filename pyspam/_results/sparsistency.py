"""The design conditions of the paper's sparsistency theorem, on a fitted model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyspam._api.refit import selected_spec
from pyspam._common.errors import SpamError
from pyspam._common.threads import Threads
from pyspam._design.design import Design
from pyspam._design.smoothers import is_projection
from pyspam._results.encoding import printable
from pyspam._results.model import FittedModel

_CHUNK = 200  # unselected blocks multiplied at a time


@dataclass(frozen=True)
class Sparsistency:
    """The design conditions of the sparsistency theorem, with the selected terms taken as true.

    Ψ_j is term j's basis, orthonormal on the training rows, and S the set of s selected terms.
    The conditions are sufficient, and far from necessary.

    Attributes
    ----------
    c_min, c_max : float
        The least and largest eigenvalue of Ψ_SᵀΨ_S / n.
    bound : float
        √(c_min / (c_max·s)).
    terms : DataFrame
        A row for each unselected term, worst first: its `incoherence`, the spectral norm of
        Ψ_jᵀΨ_S (Ψ_SᵀΨ_S)⁻¹, and whether that `holds` below the bound.
    """

    __module__ = "pyspam"

    c_min: float
    c_max: float
    bound: float
    terms: pd.DataFrame

    @property
    def holds(self) -> bool:
        """Whether `c_min` is positive and every unselected term is below the bound."""
        return bool(self.c_min > 0.0 and self.terms["holds"].all())

    def __repr__(self) -> str:
        over = int((~self.terms["holds"]).sum())
        head = (
            f"C_min = {self.c_min:.4g}, C_max = {self.c_max:.4g}, bound = {self.bound:.4g}\n"
            f"{over:,} of {len(self.terms):,} unselected terms are above the bound"
        )
        if self.terms.empty:
            return head
        worst = self.terms.head().rename(index=printable)
        return f"{head}\n{worst.to_string()}"


def sparsistency(fitted: FittedModel, step: int) -> Sparsistency:
    """Return the conditions at one step."""
    rows = fitted.require_rows("sparsistency()", "Fit a pandas frame.")
    terms, active = list(fitted.spec.terms), fitted.active(step)
    if not active:
        raise SpamError("sparsistency() needs a selected term. Move to a later step with at().")
    for term in terms:
        if term.kind == "smooth" and not is_projection(term.options):
            raise SpamError(
                f"The sparsistency theorem is about projections, and the smoother of {term.label} "
                "is none. Fit it with bs='cos' or the default."
            )
    for k, term in zip(active, selected_spec(fitted, step).terms, strict=True):
        terms[k] = term
    design = Design(terms, rows.sample.weighted(), Threads())
    blocks = design.largest(design.blocks[design.size > 0])
    is_chosen = np.isin(design.term[blocks], active)
    chosen, others = blocks[is_chosen], blocks[~is_chosen]
    gram = design.gram(chosen, chosen, design.weights)
    values, inverse = np.linalg.eigvalsh(gram), np.linalg.pinv(gram, 1e-11, hermitian=True)
    c_min, c_max = float(values[0] * (values[0] > 1e-11)), float(values[-1])
    norms = []
    for first in range(0, len(others), _CHUNK):
        some = others[first : first + _CHUNK]
        products = design.gram(some, chosen, design.weights) @ inverse
        norms += [
            np.linalg.norm(own, 2) for own in np.split(products, design.places(some)[1][1:-1])
        ]
    bound = float(np.sqrt(c_min / (c_max * len(active))))
    labels = pd.Index([terms[k].label for k in design.term[others]], name="term")
    table = pd.DataFrame({"incoherence": norms, "holds": np.less(norms, bound)}, index=labels)
    return Sparsistency(c_min, c_max, bound, table.sort_values("incoherence", ascending=False))
