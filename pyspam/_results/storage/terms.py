"""Checks of saved terms that the formula stage cannot make, as it knows no smoother or basis."""

from pyspam._common.errors import SpamError
from pyspam._common.terms import Term
from pyspam._design.smoothers import check_options, is_projection
from pyspam._design.smoothers.basis import Basis, Levels, Line, Options
from pyspam._design.smoothers.by_level import ByLevel
from pyspam._design.smoothers.missing import Gapped
from pyspam._design.smoothers.product import Product
from pyspam._formula import Spec
from pyspam._model.curves import Predictor
from pyspam._results.storage.values import Entry


def check_saved_terms(entry: Entry, spec: Spec, predictor: Predictor) -> None:
    """Require that each term can be fitted again, and that its curve is of its kind."""
    for position, saved in enumerate(entry.elements()):
        term = spec.terms[position]
        saved.require(_has_sound_options(term), "have the options that a fit leaves")
        if position in predictor.curves:
            for piece in predictor.curves[position].pieces:
                saved.require(_suits(piece.basis, term), "be of the kind that its curve is")


def _has_sound_options(term: Term) -> bool:
    if term.kind == "smooth":
        return _is_standard(term.options)
    if term.kind == "varying":
        return _is_margin(term.options)
    if term.kind == "tensor":
        margins = term.options.get("margins", ())
        return len(margins) == len(term.variables) and all(map(_is_margin, margins))
    if term.kind == "product":
        contrasts = term.options.get("contrasts", ())
        are_flags = all(isinstance(contrast, bool) for contrast in contrasts)
        return are_flags and len(contrasts) == len(term.variables)
    return True


def _is_standard(options: Options) -> bool:
    """Return whether a smoother's options are valid, and already in their standard form."""
    try:
        standard = check_options(options)
    except SpamError:
        return False
    return standard == options and type(standard.get("df")) is type(options.get("df"))


def _is_margin(options: Options) -> bool:
    """Return whether the options are those of a smooth within an interaction."""
    return _is_standard(options) and is_projection(options) and isinstance(options.get("df"), int)


def _suits(basis: Basis, term: Term) -> bool:
    """Return whether the basis has the coefficients that tables show for a term of this kind."""
    if isinstance(basis, ByLevel) or term.kind == "random":
        return isinstance(basis, ByLevel) and _has_the_effects(basis, term)
    if isinstance(basis, Gapped):
        return basis.inner.n_raw == 0 or _suits(basis.inner, term)
    if term.kind == "linear":
        return isinstance(basis, Line)
    if term.kind == "factor":
        return isinstance(basis, Levels)
    if term.kind == "smooth":
        return not isinstance(basis, Levels | Product)
    if term.kind == "product":
        return isinstance(basis, Product) and _has_a_column_a_level(basis, term)
    return isinstance(basis, Product)


def _has_the_effects(basis: ByLevel, term: Term) -> bool:
    """Return whether the basis has a random term's groups, and one slope for each number."""
    if term.kind != "random" or basis.cells.shape[1] != term.options["groups"]:
        return False
    pairs = zip(basis.margins, basis.maps, strict=True)
    are_named = all(isinstance(margin, Levels) or own.shape[1] == 1 for margin, own in pairs)
    return basis.has_intercept == term.options["intercept"] and (
        are_named or term.options["bs"] == "fs"
    )


def _has_a_column_a_level(basis: Product, term: Term) -> bool:
    """Return whether each margin has a column for each level, or for each that its coding keeps."""
    for k, margin in enumerate(basis.margins):
        allowed = {1}
        if isinstance(margin, Levels):
            allowed = {len(margin.present), len(margin.present) - int(term.options["contrasts"][k])}
        if len(basis.centres[k]) not in allowed:
            return False
    return True
