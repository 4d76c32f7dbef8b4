"""A saved model after one edit: it is refused when it is loaded, or else it can be used."""

import json
import tempfile
import tracemalloc
import warnings
from contextlib import suppress
from functools import cache, reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot as plt

from pyspam import SpamError, load
from tests.reference.v1_released import write as released
from tests.reference.v2_released import write as released_2
from tests.results.test_saving import RELEASED, adaptive_fit, load_released, load_released_2

DROP = object()
OTHER_TYPES = [None, True, "text", 1, 0.5, [], {}]
NUMBERS = [0, -1, 10**9, 10**400, 1e200, -1e200, 1e308, 1e-300, float("inf"), float("nan")]
WORDS = ["", "nan", "auto", "linear", "smooth", "factor", "product", "cyclic", "poisson", "cv", "i"]
FIRST_PIECE = ("curves", "items", 0, 1, "pieces", 0)
BASIS = ("path", "predictor", *FIRST_PIECE, "basis")
DRAWS = ("posterior", "draws")
MIXING = (*DRAWS, "mixing", "items", 0, 1)
# With draws; as format 2 had them; and without draws in today's format.
ADAPTIVE = [
    "new gaussian",
    "new cox",
    "new empty",
    "old adaptive_overdispersed",
    "again adaptive_cox",
]


@cache
def saved_text(name):
    source, _, own_name = name.rpartition(" ")
    if source == "old":
        return (released_2.FOLDER / f"models/{own_name}.json").read_text()
    model = {"": load_released, "new": adaptive_fit, "again": load_released_2}[source](own_name)
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder, "fit.json"))
        return Path(folder, "fit.json").read_text()


def replacements(value):
    """Return what may be put in place of a value."""
    found = [DROP, *(other for other in OTHER_TYPES if type(other) is not type(value))]
    if isinstance(value, bool):
        found.append(not value)
    elif isinstance(value, int | float):
        found += [value + 1, value - 1, *NUMBERS]
    elif isinstance(value, str):
        found += WORDS
    elif isinstance(value, list):
        found += [[], value[::-1], value + value[-1:]]
    return found


def edits_of(value, keys=()):
    """Yield the keys that lead to each value of a document, with each of its replacements."""
    if isinstance(value, dict):
        inner_keys = list(value)
    elif isinstance(value, list):
        inner_keys = list(range(len(value)))
        if keys[-1] == "values":  # the two ends of an array stand for the rest
            inner_keys = inner_keys[:1] + inner_keys[1:][-1:]
    else:
        return
    for key in inner_keys:
        for replacement in replacements(value[key]):
            yield (*keys, key), replacement
        yield from edits_of(value[key], (*keys, key))


@cache
def all_edits(name):
    return list(edits_of(json.loads(saved_text(name))))


def write_edited(name, keys, replacement, folder):
    document = json.loads(saved_text(name))
    container = reduce(getitem, keys[:-1], document)
    if replacement is DROP:
        del container[keys[-1]]
    else:
        container[keys[-1]] = replacement
    file = Path(folder, "edited.json")
    file.write_text(json.dumps(document))
    return file


def uses_of(model, folder):
    """Return calls that between them read every part of a model."""
    new = released.read_rows("new")
    return [
        lambda: repr(model),
        lambda: repr(model.summary()),
        lambda: model.summary()._repr_html_(),
        lambda: released.describe(model, new),
        lambda: model.predict(new, "class"),
        lambda: model.predict(new, "terms", interval="confidence"),
        lambda: model.conf_int(),
        lambda: model.at(0).summary(),
        lambda: model.at(-1).summary(),
        lambda: model.at(select="cv1se"),
        lambda: model.refit(released.read_rows("training")).summary(),
        lambda: model.save(Path(folder, "again.json")),
        lambda: model.at(-1).plot(),
        lambda: model.plot_path("lam"),
        lambda: model.plot_criterion(),
    ]


def uses_of_adaptive(model, folder):
    """Return the same for an adaptive model."""
    new = released_2.read_rows("new")
    return [
        lambda: repr(model),
        lambda: model.summary()._repr_html_(),
        lambda: released_2.describe(model, new),
        lambda: model.draws(new),
        lambda: model.predict(new, "terms", interval="confidence"),
        lambda: model.curve("s(a)", derivative=True),
        lambda: model.refit(released_2.read_rows("training")).summary(),
        lambda: model.save(Path(folder, "again.json")),
        lambda: model.plot(),
    ]


# Each edit that loads costs several figures and a refit.
@settings(max_examples=200)
@given(st.data())
def test_after_any_edit_the_only_error_is_a_spam_error(data):
    edit_and_use(data, RELEASED, uses_of)


@settings(max_examples=60)
@given(st.data())
def test_after_any_edit_of_an_adaptive_fit_the_only_error_is_a_spam_error(data):
    edit_and_use(data, ADAPTIVE, uses_of_adaptive)


def edit_and_use(data, names, uses):
    name = data.draw(st.sampled_from(names))
    keys, replacement = data.draw(st.sampled_from(all_edits(name)))
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an edited coefficient may overflow
        try:
            model = load(write_edited(name, keys, replacement, folder), released.CONTEXT)
        except SpamError:
            return
        for use in uses(model, folder):
            with suppress(SpamError):
                use()
        plt.close("all")


@pytest.mark.parametrize(
    ("name", "keys", "replacement", "message"),
    [
        ("products", (*BASIS, "count"), 10**7, "as many levels as its factor"),
        ("products", (*BASIS, "absent"), [0, 1, 2], "a level that is not absent"),
        ("products", ("spec", "variables", 0, "levels", 2), DROP, "as many levels as its factor"),
        ("projections", (*BASIS, "knots", "values", 1), 9.0, r"basis\.knots must be increasing"),
        ("projections", ("spec", "options", 0, "df"), 0, "damaged"),
        ("projections", ("spec", "terms", 0, 1), "linear", "damaged"),
        ("projections", ("path", "norms", "shape", 0), 10**7, r"path\.norms must have 2 where"),
        ("projections", ("path", "predictor", "intercept", "values", 0), "nan", "only values"),
        ("projections", ("path", "predictor", "intercept", "values", 0), 1e999, "finite"),
        ("projections", ("facts", "ranges", "items", 0), DROP, "variables that have a curve"),
        ("projections", ("settings", "family", "name"), "poisson", "must be gaussian"),
        ("projections", ("step",), 2, "from 0 to 1"),
        ("auto", ("path", "dfs", "values", 0), 1e7, "at most for a spline"),
        ("poisson_refit", ("path", "norms", "values", 0), 0, "all non-zero"),
        ("poisson_refit", ("inference", "errors", "curves", "items", 0), DROP, "bases of the fit"),
        ("poisson_refit", ("inference", "errors", *FIRST_PIECE, "coef", "shape", 0), 7, "have 8"),
    ],
)
def test_damage_is_named_before_memory_is_taken(name, keys, replacement, message, tmp_path):
    file = write_edited(name, keys, replacement, tmp_path)
    tracemalloc.start()
    try:
        with pytest.raises(SpamError, match=message):
            load(file)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < 2_000_000


@pytest.mark.parametrize(
    ("name", "keys", "replacement", "message"),
    [
        ("new cox", DRAWS, None, "draws or else errors"),
        ("new cox", ("rule",), "only", "posterior must be null"),
        ("new cox", (*DRAWS, "mixing", "items", 0), DROP, "the terms of the curves"),
        ("new cox", (*DRAWS, "predictor", "curves", "items", 0), DROP, "the terms of the curves"),
        ("new cox", (*DRAWS, "predictor", "intercept", "values", 0), "nan", "only values"),
        ("new cox", (*DRAWS, "predictor", *FIRST_PIECE, "basis", "tied"), True, "bases of the fit"),
        ("new cox", (*MIXING, "at", "values", 0), -1, "numbers of draws"),
        ("new cox", (*MIXING, "at", "values", -1), 10**6, "numbers of draws"),
        ("new cox", (*MIXING, "at", "values", -1), 0, "numbers of draws"),
        ("new cox", (*MIXING, "coef"), None, "where its shape has"),
        ("new cox", (*MIXING, "coef", "shape", 1), 10**9, "where its shape has"),
        ("new cox", (*MIXING, "coef", "values", 0), np.nan, "finite"),
        ("new cox", ("posterior", "inclusion", "values", 0), 1.5, "from 0 to 1"),
        ("new cox", ("posterior", "r_hat", "values", 0), "nan", "no NaN"),
        ("new cox", ("posterior", "ess", "values", 0), -1, "no negative"),
        ("new cox", ("posterior", "weak_share"), 2, "from 0 to 1"),
        ("new cox", ("posterior", "unsettled"), [2], "from 0 to 1"),
        ("new cox", ("posterior", "unsettled"), [0], "did not converge"),
        ("again adaptive_cox", ("posterior", "unsettled"), [0], "did not converge"),
        ("again adaptive_cox", ("posterior", "ess", "values", 0), 400, "no draws"),
    ],
)
def test_damage_to_a_posterior_is_named(name, keys, replacement, message, tmp_path):
    with pytest.raises(SpamError, match=f"damaged.*{message}"):
        load(write_edited(name, keys, replacement, tmp_path))
