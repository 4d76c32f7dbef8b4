"""Saving the options of a fit."""

from dataclasses import replace

from pyspam._common.errors import SpamError
from pyspam._fit.selection.grid import SELECTORS
from pyspam._formula import Spec
from pyspam._model.families import Family
from pyspam._model.links import LINKS
from pyspam._model.settings import Settings
from pyspam._results.storage.values import Damage, Entry, Json, write_array, write_map, write_number


def write_settings(settings: Settings) -> Json:
    """Return the settings as JSON."""
    return {
        "type": "settings",
        "family": _write_family(settings.family),
        "lam": None if settings.lam is None else write_array(settings.lam),
        "n_lam": settings.n_lam,
        "lam_min_ratio": write_number(settings.lam_min_ratio),
        "select": settings.select,
        "relax": settings.relax,
        "multipliers": write_array(settings.multipliers),
        "penalty_by_df": settings.penalty_by_df,
        "sigma2": write_number(settings.sigma2),
        "linear_tails": settings.linear_tails,
        "tol": settings.tol,
        "max_iter": settings.max_iter,
    }


def read_settings(entry: Entry, spec: Spec) -> Settings:
    """Return the settings of a fit of `spec`."""
    entry.require_type("settings")
    lam = entry["lam"]
    n_lam = entry["n_lam"]
    lam_min_ratio = entry["lam_min_ratio"]
    sigma2 = entry["sigma2"]
    return Settings(
        family=_read_family(entry["family"], spec),
        lam=None if lam.is_null else lam.non_negative([None]),
        n_lam=None if n_lam.is_null else n_lam.integer(least=1),
        lam_min_ratio=None if lam_min_ratio.is_null else lam_min_ratio.positive(below=1.0),
        select=entry["select"].choice(SELECTORS),
        relax=entry["relax"].flag(),
        multipliers=entry["multipliers"].non_negative([len(spec.terms)]),
        penalty_by_df=entry["penalty_by_df"].flag(),
        sigma2=None if sigma2.is_null else sigma2.positive(),
        linear_tails=entry["linear_tails"].flag(),
        tol=entry["tol"].positive(below=1.0),
        max_iter=entry["max_iter"].integer(least=1),
    )


def _write_family(family: Family) -> Json:
    return {
        "type": "family",
        "name": family.name,
        "link": family.link.name,
        "parameters": write_map(family.parameters.items()),
    }


def _read_family(entry: Entry, spec: Spec) -> Family:
    """Return the family, which must be the one by which the spec reads the response."""
    entry.require_type("family")
    family = spec.outcome.family
    entry["name"].choice([family.name])
    link = entry["link"].choice(family.links or [family.link.name])
    parameters = {key.text(): value.value for key, value in entry["parameters"].pairs()}
    has_its_own = parameters.keys() == family.parameters.keys()
    entry["parameters"].require(has_its_own, "be those of the family")
    try:
        return replace(family, link=LINKS[link], **parameters)
    except SpamError as error:  # advice on calling a function would mislead here
        raise Damage(f"{entry.location} must have parameters that are allowed") from error
