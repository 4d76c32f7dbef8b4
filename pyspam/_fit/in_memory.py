"""Which likelihood suits a family, for rows that are in memory."""

from collections.abc import Sequence

from pyspam._common.terms import Sample, Term
from pyspam._common.threads import Threads
from pyspam._design.design import Design, learn_design
from pyspam._fit.partial_likelihood import PartialLikelihood
from pyspam._fit.robust import RobustLikelihood
from pyspam._fit.rows import RowLikelihood
from pyspam._fit.stacked.likelihood import StackedLikelihood
from pyspam._model.families import Family
from pyspam._model.families.student import Student


def learn_likelihood(
    terms: Sequence[Term], sample: Sample, family: Family, threads: Threads
) -> RowLikelihood:
    """Learn the terms' bases from the rows, and return them with the response."""
    return likelihood_of(learn_design(terms, sample, threads), sample, family)


def likelihood_of(design: Design, sample: Sample, family: Family) -> RowLikelihood:
    """Return the likelihood of the rows that a design lies over."""
    if family.has_risk_sets:
        return PartialLikelihood(design, sample, family)
    if isinstance(family, Student):
        return RobustLikelihood(design, sample, family)
    if family.n_curves > 1:
        return StackedLikelihood(design, sample, family)
    return RowLikelihood(design, sample, family)
