"""The noise of an adaptive fit to a gaussian response, and the weights of a robust one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyspam._api.dependence import Learner
from pyspam._api.source import Source
from pyspam._common.errors import SpamError
from pyspam._fit.adaptive.fit import Search
from pyspam._fit.adaptive.sampling import Samples
from pyspam._fit.noise.residuals import residuals_at, residuals_of
from pyspam._fit.noise.spread import FITTED, Spread, learn_spread, some_rows
from pyspam._formula import Spec, Variable
from pyspam._formula.frame import is_dask
from pyspam._model.families.student import Student
from pyspam._model.settings import Settings
from pyspam._model.shape import Shape
from pyspam._results.model import FittedModel, Noise
from pyspam._results.training import TrainingSummary, ranges_of

_WEIGHING_ROUNDS = 3  # the first is of residuals that the noisiest rows have had too much say in
_WIDEST_RATIO = 30.0  # of a row's scale to the usual one, lest rows that are fitted exactly rule
_USUAL_SHARE = 0.95  # of the rows, whose leverages the learned spread includes
_EXACT_FIT = 1e-12  # of the null deviance: the residuals are rounding errors


def require_robust_possible(spec: Spec, data: object) -> None:
    """Refuse what cannot go with `robust=True`."""
    family = spec.outcome.family
    if not family.is_quadratic:
        raise SpamError(
            "robust=True is for a gaussian response with the identity link, and this is "
            f"{family.description}. Leave it out."
        )
    if spec.series:
        raise SpamError(
            "robust=True cannot go with ar1(). Leave out one of them. A random intercept for each "
            "stretch of time, as by (1 | cut(time, 30)), can stand in for ar1()."
        )
    if is_dask(data):
        raise SpamError("robust=True is not supported on a Dask frame. Use compute().")


def weigh_rows(search: Search, learner: Learner, settings: Settings) -> None:
    """Give each row the scale that the spread of the residuals asks for, and warm up again."""
    rows = learner.source.sample
    for _ in range(_WEIGHING_ROUNDS):
        eta, residuals, _ = residuals_at(search.state, search.rng)
        space = search.state.target.space
        spread = learn_spread(space, search.terms, eta, residuals * np.sqrt(rows.weights), settings)
        del space  # its design is about to be replaced
        was_constant = learner.spread is None
        learner.spread = None
        if spread.fit is not None:
            relative = spread.relative(rows.x, eta, np.arange(len(eta)))
            learner.spread = np.clip(relative, 1.0 / _WIDEST_RATIO, _WIDEST_RATIO)
        elif was_constant:
            return
        search.change_terms(search.terms)


def learn_noise(source: Source, model: FittedModel, samples: Samples) -> Noise:
    """Return the noise about a model's mean."""
    space = samples.target.space
    terms = model.spec.terms
    family = space.data.family
    robust_df = family.tails.df if isinstance(family, Student) else None
    table = model.estimates.table
    plain = Noise(np.zeros(len(terms) + 1), float(np.sqrt(model.estimates.sigma2)), robust_df)
    if not table["deviance"][0] > _EXACT_FIT * model.estimates.null_deviance:
        return plain
    eta, residuals, leverage = residuals_of(samples, table["df"][0])
    residuals = residuals * np.sqrt(source.sample.weights)
    spread = learn_spread(space, terms, eta, residuals, model.settings)

    rows = some_rows(len(eta))
    standardised = residuals[rows] / spread.relative(source.sample.x, eta, rows)
    deviation = float(np.sqrt(np.mean(standardised**2)))
    shape = Shape.of(standardised / deviation)
    if spread.fit is None and shape is None and robust_df is None:
        return replace(plain, chances=spread.chances)
    return Noise(
        chances=spread.chances,
        deviation=deviation,
        robust_df=robust_df,
        shape=shape,
        spread=_as_model(spread, model),
        sources=tuple(spread.sources),
        # The errors of a robust fit follow the spread already.
        usual_leverage=0.0 if robust_df else float(np.quantile(leverage[rows], _USUAL_SHARE)),
    )


def _as_model(spread: Spread, model: FittedModel) -> FittedModel | None:
    if spread.fit is None or spread.rows is None:
        return None
    mean = spread.fit.mean
    spec = replace(
        model.spec,
        terms=list(spread.terms),
        variables=_variables(model.spec, spread.sources),
        offsets=[],
        series=(),
    )
    settings = replace(model.settings, linear_tails=False, multipliers=np.ones(len(spec.terms)))
    training = TrainingSummary(len(spread.rows.y), 0, [], ranges_of(spread.rows.x, mean))
    return FittedModel(spec, settings, mean, training, posterior=spread.fit.posterior)


def _variables(spec: Spec, sources: Sequence[int]) -> list[Variable]:
    return [*(spec.variables[k] for k in sources), Variable(FITTED)]
