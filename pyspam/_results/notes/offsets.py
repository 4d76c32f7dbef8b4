"""An offset that is not on the scale of the link, such as an exposure without its log."""

import re
from collections.abc import Iterator

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._common.terms import Sample
from pyspam._formula import Spec
from pyspam._formula.variable import Variable
from pyspam._model.families import Family
from pyspam._results.notes.fit_at_step import FitAtStep

_CLEAR_GAIN = 16.0  # in deviance over φ, which is as rare by chance as four standard errors
_CLEARLY_WORSE = 1.5  # the multiple of a constant's deviance at which a fit is of no use
# If most of an offset spans this much on a scale of logs, rows are a factor of 10¹³ apart.
_ABSURD_SPAN = 30.0
_BULK = (0.05, 0.95)  # the quantiles that span most of it
_LOG_CALL = re.compile(r"\blog\w*\(")
_SEARCH_TOL = 1e-4  # of an intercept, as a share of the range in which it lies


def refuse_absurd_offset(spec: Spec, sample: Sample) -> None:
    """Refuse an offset that is so far off that a fit would overflow, or crawl to no purpose."""
    family = spec.outcome.family
    if not spec.offsets or family.link.name in ("identity", "inverse"):
        return
    if np.ptp(np.quantile(sample.offset, _BULK)) < _ABSURD_SPAN:
        return
    in_terms = {column for variable in spec.variables for column in variable.columns}
    if all(in_terms.issuperset(offset.columns) for offset in spec.offsets):
        return  # the terms may make up for it, which only the fit can show
    sentences = _judge(spec, _Trial(family, sample, np.zeros(len(sample.y))))
    if sentences:
        raise SpamError(sentences[0])


def offset_on_the_wrong_scale(fit: FitAtStep) -> list[str]:
    """Say that the rows ask for a function of the offset, or are better off without it."""
    spec = fit.fitted.spec
    if not spec.offsets:
        return []
    # The fullest fit has made up for the offset as far as the terms can.
    fullest = FitAtStep(fit.fitted, int(np.argmin(fit.estimates.table["deviance"])))
    sample = fullest.subsample
    family = spec.outcome.family  # with θ as it was at the start: a wrong offset drives it to 0
    return _judge(spec, _Trial(family, sample, fullest.subsample_eta - sample.offset))


def _judge(spec: Spec, trial: "_Trial") -> list[str]:
    with np.errstate(all="ignore"):  # a wrong offset overflows
        cure = _cure(spec, trial)
    if cure is None:
        return []
    written = " + ".join(f"offset({offset.written})" for offset in spec.offsets)
    return [
        f"{written} seems to be on the wrong scale. An offset is added as it is to the linear "
        f"predictor, which is on the scale of the {spec.outcome.family.link.name} link. {cure}"
    ]


def _cure(spec: Spec, trial: "_Trial") -> str | None:
    family = spec.outcome.family
    offset = trial.sample.offset
    if np.ptp(offset) == 0.0 or not family.response_varies(trial.sample):
        return None
    given = trial.deviance(offset)
    may_take_log = not any(_LOG_CALL.search(each.written) for each in spec.offsets)
    if len(spec.offsets) == 1:
        for pattern, values in _other_scales(family, offset, may_take_log):
            if trial.prefers(values, given):
                return f"The data fit offset({_applied(pattern, spec.offsets[0])}) far better."
    constant = trial.least_deviance(np.zeros(len(offset)))
    if given < _CLEARLY_WORSE * constant or not trial.is_clear_gain(given, constant):
        return None
    advice = "Check its units and its sign"
    if may_take_log and family.link.name in ("log", "cloglog") and offset.min() >= 0.0:
        advice = "For an exposure, write offset(log(...)) and drop any rows where it is 0"
    return f"With it, the model fits far worse than a constant. {advice}. Or make it a term."


def _applied(pattern: str, offset: Variable) -> str:
    needs_brackets = "/" in pattern and offset.expression is not None
    return pattern.format(f"({offset.written})" if needs_brackets else offset.written)


def _other_scales(
    family: Family, offset: Floats, may_take_log: bool
) -> Iterator[tuple[str, Floats]]:
    """Yield what may have been meant, as it is written and as values."""
    link = family.link.name
    is_positive = offset.min() > 0.0
    if link == "logit" and is_positive and offset.max() < 1.0:
        yield "log({0} / (1 - {0}))", np.log(offset / (1.0 - offset))
    if link == "inverse" and is_positive:
        yield "1 / {0}", 1.0 / offset
    if may_take_log and is_positive:
        yield "log({0})", np.log(offset)
    yield "exp({0})", np.exp(offset)  # a log too many


class _Trial:
    """Scores other offsets on some rows, beside the fitted terms as they are."""

    def __init__(self, family: Family, sample: Sample, terms: Floats) -> None:
        self.sample = sample
        self._family = family.for_rows(sample)
        self._terms = terms
        self._weights = sample.weights

    def prefers(self, other: Floats, given: float) -> bool:
        """Return whether another offset fits clearly better, with a coefficient from ¾ to 2."""
        deviance = self.deviance(other)
        if not self.is_clear_gain(given, deviance):
            return False
        return deviance < min(self.deviance(other / 2.0), self.deviance(3.0 * other))

    def is_clear_gain(self, before: float, after: float) -> bool:
        dispersion = after / len(self._terms)
        if not self._family.has_dispersion:
            dispersion = max(dispersion, float(self._weights.mean()))
        return bool(before - after > _CLEAR_GAIN * dispersion)

    def deviance(self, offset: Floats) -> float:
        """Return the deviance with the terms or without, since a wrong offset may spoil them."""
        return min(self.least_deviance(offset + self._terms), self.least_deviance(offset))

    def least_deviance(self, eta: Floats) -> float:
        """Return the deviance of η with its best intercept."""
        from scipy.optimize import minimize_scalar

        def deviance(intercept: float) -> float:
            value = self._family.deviance(self.sample.y, self._weights, eta + intercept)
            return value if np.isfinite(value) else np.inf

        if not np.isfinite(eta).all():
            return np.inf
        if not self._family.has_intercept:
            return deviance(0.0)
        # At these ends, every fitted mean is below the mean response, or above it.
        centre = self._family.link.eta(float(np.average(self.sample.y, weights=self._weights)))
        low, high = centre - eta.max(), centre - eta.min()
        if not low < high:
            return deviance(low)
        options = {"xatol": _SEARCH_TOL * min(high - low, 1.0)}
        return float(minimize_scalar(deviance, bounds=(low, high), options=options).fun)
