"""Bringing an older file up to date, one version at a time, before it is read.

To change the format, change the writers and readers, and add a function to `_MIGRATIONS` that edits
the JSON of the last version into that of the new one. It must not lean on names or tables from the
rest of the package, which may change while old files do not.
"""

from collections.abc import Callable

import numpy as np

from pyspam._results.storage.values import Entry, write_array, write_map

_RULES_BY_DESCRIPTION = {
    "least Cp": "cp",
    "least GCV": "gcv",
    "least AIC": "aic",
    "least BIC": "bic",
    "least EBIC": "ebic",
    "least CV loss": "cv",
    "CV loss within 1 s.e.": "cv1se",
    "least holdout loss": "holdout",
    "given": "given",
    "the only step": "only",
    "unpenalised": "unpenalised",
}
_LINKS_OF_VERSION_1 = {"gaussian": "identity", "binomial": "logit", "poisson": "log"}


def _from_1_to_2(document: Entry) -> None:
    """Replace `how` by `rule` and `penalty` by its two meanings, and add the new keys."""
    description = document["how"].choice(_RULES_BY_DESCRIPTION)
    document.value["rule"] = _RULES_BY_DESCRIPTION[description]
    del document.value["how"]

    settings = document["settings"]
    penalty = settings["penalty"]
    ones = np.ones(len(document["spec"]["terms"].elements()))
    settings.value["penalty_by_df"] = penalty.is_null
    settings.value["multipliers"] = write_array(ones) if penalty.is_null else penalty.value
    del settings.value["penalty"]

    family = settings["family"]
    family.value["link"] = _LINKS_OF_VERSION_1[family["name"].choice(_LINKS_OF_VERSION_1)]
    family.value["parameters"] = write_map([])
    document["spec"].value["strata"] = []

    document.value["survival"] = None
    document.value["row_notes"] = []
    document.value["posterior"] = None
    document["path"].require_type("path")
    document["path"].value["last_steps"] = write_map([])

    inference = document["inference"]
    if not inference.is_null:
        inference.require_type("inference")
        inference.value["curve_statistic"] = write_array(np.full(len(ones), np.nan))
        inference.value["curve_p_value"] = write_array(np.full(len(ones), np.nan))


_MIGRATIONS: list[Callable[[Entry], None]] = [_from_1_to_2]
VERSION = len(_MIGRATIONS) + 1


def migrate(document: Entry) -> None:
    """Edit a file's JSON in place, until it is of the present `VERSION`."""
    version = document["version"].integer(1, VERSION)
    for migration in _MIGRATIONS[version - 1 :]:
        migration(document)
    document.value["version"] = VERSION
