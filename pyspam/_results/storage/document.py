"""The top level of a saved model, which joins its parts."""

from collections.abc import Mapping
from typing import Any

from pyspam._fit.selection.grid import SELECTORS
from pyspam._formula import Spec
from pyspam._results.checks import row_notes
from pyspam._results.model import Choice, FittedModel, Noise
from pyspam._results.storage.inference import read_inference, write_inference
from pyspam._results.storage.migrations import VERSION
from pyspam._results.storage.noise import read_noise, write_noise
from pyspam._results.storage.path import read_estimates, read_path, write_path
from pyspam._results.storage.posterior import read_posterior, write_posterior
from pyspam._results.storage.settings import read_settings, write_settings
from pyspam._results.storage.survival import read_survival, write_survival
from pyspam._results.storage.terms import check_saved_terms
from pyspam._results.storage.training import read_training, write_training
from pyspam._results.storage.values import Entry, Json
from pyspam._results.survival import survival_to_save

FORMAT = "pyspam"
_RULES = (*SELECTORS, "given", "only", "unpenalised", "adaptive")
_ADAPTIVE = Choice(0, "adaptive")


def write_document(fitted: FittedModel, choice: Choice) -> Json:
    """Return a model, standing at one step, as JSON."""
    survival = survival_to_save(fitted, choice.step)
    posterior = fitted.posterior
    return {
        "format": FORMAT,
        "version": VERSION,
        "step": int(choice.step),
        "rule": choice.rule,
        "spec": fitted.spec.to_dict(),
        "settings": write_settings(fitted.settings),
        "path": write_path(fitted.path) if posterior is None else None,
        "facts": write_training(fitted.training),
        "inference": None if fitted.inference is None else write_inference(fitted.inference),
        "posterior": None if posterior is None else write_posterior(posterior, fitted.estimates),
        "survival": None if survival is None else write_survival(survival),
        "noise": None if fitted.noise is None else _write_noise(fitted.noise),
        "row_notes": row_notes(fitted, choice.step),
    }


def _write_noise(noise: Noise) -> Json:
    spread = noise.spread
    return write_noise(noise, None if spread is None else write_document(spread, _ADAPTIVE))


def _read_noise(entry: Entry, spec: Spec, context: Mapping[str, Any]) -> Noise:
    entry.require_type("noise")
    saved = entry["spread"]
    if saved.is_null:
        return read_noise(entry, spec, None)
    is_simple = saved["noise"].is_null and saved["rule"].value == _ADAPTIVE.rule
    saved.require(is_simple, "be an adaptive fit without a noise of its own")
    return read_noise(entry, spec, read_document(saved, context)[0])


def read_document(document: Entry, context: Mapping[str, Any]) -> tuple[FittedModel, Choice]:
    """Return what `write_document` was given. Each part is checked against those before it."""
    spec = Spec.from_dict(document["spec"].value, context)
    rule = document["rule"].choice(_RULES)
    is_adaptive = rule == "adaptive"
    for key in ("path", "inference") if is_adaptive else ("posterior",):
        document[key].require(document[key].is_null, f"be null beside the rule {rule!r}")
    if is_adaptive:
        estimates = read_estimates(document["posterior"]["mean"], spec)
    else:
        estimates = read_path(document["path"], spec)
    check_saved_terms(document["spec"]["terms"], spec, estimates.predictor)
    step = document["step"].integer(most=len(estimates.norms) - 1)
    inference = None
    if not document["inference"].is_null:
        inference = read_inference(document["inference"], spec, estimates)
    posterior = read_posterior(document["posterior"], spec, estimates) if is_adaptive else None
    uncertainty = inference if posterior is None else posterior.uncertainty
    has_noise = not document["noise"].is_null
    is_gaussian = is_adaptive and spec.outcome.family.is_quadratic
    document["noise"].require(
        is_gaussian or not has_noise, "be null but in an adaptive gaussian fit"
    )
    fitted = FittedModel(
        spec=spec,
        settings=read_settings(document["settings"], spec),
        estimates=estimates,
        training=read_training(document["facts"], estimates),
        inference=inference,
        posterior=posterior,
        saved_survival=read_survival(document["survival"], spec, estimates, uncertainty),
        noise=_read_noise(document["noise"], spec, context) if has_noise else None,
        saved_notes={step: document["row_notes"].texts()},
    )
    return fitted, Choice(step, rule)
