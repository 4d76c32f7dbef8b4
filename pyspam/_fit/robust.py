"""The likelihood of rows whose noise is a t."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pyspam._common.terms import Sample
from pyspam._design.bases import NO_BLOCKS
from pyspam._design.design import Design
from pyspam._fit.likelihood import Expansion
from pyspam._fit.rows import RowLikelihood
from pyspam._model.families.student import Student, likeliest_tails, t_scale

_SPREAD_DF = 5.0  # of the t that measures the response's spread, which a few outliers hardly move


class RobustLikelihood(RowLikelihood):
    """The fit without terms is at the median, where an outlier cannot lead the search astray."""

    def __init__(self, design: Design, sample: Sample, family: Student) -> None:
        self._median = float(np.median(sample.y - sample.offset))
        self._deviations = sample.y - sample.offset - self._median
        assert sample.scale is not None
        tails = likeliest_tails(self._deviations / sample.scale, len(sample.y))
        super().__init__(design, sample, replace(family, tails=tails))

    def fit_without_terms(self) -> Expansion:
        return self.expand(self._median, np.zeros(self.design.bases.width), NO_BLOCKS)

    @cached_property
    def response_variance(self) -> float:
        return t_scale(self._deviations**2, _SPREAD_DF) ** 2
