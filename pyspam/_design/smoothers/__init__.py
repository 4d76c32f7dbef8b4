"""The smoothers. To add one, write a file with a `learn` function and add a row to the table."""

from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._common.validation import require_choice
from pyspam._design.smoothers import cosine, custom, cyclic, local, penalised, polynomial, spline
from pyspam._design.smoothers.basis import Basis, Levels, Line, Options, default_df
from pyspam._design.smoothers.missing import Gapped
from pyspam._design.smoothers.nested import learn_nested
from pyspam._design.smoothers.nodes import Nodes
from pyspam._design.smoothers.product import Product


class Smoother(NamedTuple):
    """`learn(x, weights, options)` returns a basis for each row of `x` (columns, rows).

    `basis` is the dataclass of its fitted curves, which are saved under that name in lower case.
    """

    learn: Callable[[Floats, Floats, Options], list[Basis]]
    options: tuple[str, ...]
    basis: type[Basis]

    @property
    def projection(self) -> bool:
        """Whether it is a least-squares fit on its basis."""
        return self.basis is not Nodes


SMOOTHERS = {
    "cr": Smoother(spline.learn, ("df",), spline.Spline),
    "cos": Smoother(cosine.learn, ("df",), cosine.Cosine),
    "poly": Smoother(polynomial.learn, ("df",), polynomial.Polynomial),
    "cc": Smoother(cyclic.learn, ("df", "period"), cyclic.Cyclic),
    "ps": Smoother(penalised.learn, ("df",), Nodes),
    "ll": Smoother(local.learn, ("df", "bw", "kernel"), Nodes),
    "nw": Smoother(local.learn, ("df", "bw", "kernel"), Nodes),
}
CUSTOM = Smoother(custom.learn, (), Nodes)
MOST_DF = 100
STORED_BASES = {
    basis.__name__.lower(): basis
    for basis in (Line, Levels, Product, Gapped, *(each.basis for each in SMOOTHERS.values()))
}


def _find(options: Options) -> Smoother:
    return CUSTOM if callable(options["bs"]) else SMOOTHERS[options["bs"]]


def is_projection(options: Options) -> bool:
    """Return whether checked options name a least-squares projection."""
    return _find(options).projection


def check_options(written: Options, n: int | None = None) -> dict[str, Any]:
    """Return the options of `s()` in standard form, with the default df for `n` rows."""
    options = {"bs": "cr", **written}
    if not callable(options["bs"]):
        require_choice("bs", options["bs"], SMOOTHERS)
    smoother = _find(options)
    for name, value in written.items():
        if name != "bs" and name not in smoother.options:
            takes = ", ".join(f"{option}=" for option in smoother.options) or "no options"
            raise SpamError(
                f"{name}= is not an option of bs={options['bs']!r}, which takes {takes}."
            )
        if name == "kernel":
            require_choice("kernel", value, local.KERNELS)
        elif name == "df" and isinstance(value, str):
            if (value, options["bs"]) != ("auto", "cr"):
                raise SpamError(
                    f"df={value!r} must be a number, or 'auto' with the default bs='cr'."
                )
        elif name != "bs" and (
            isinstance(value, bool) or not (isinstance(value, Real) and 0.0 < float(value) < 1e300)
        ):
            raise SpamError(f"{name}= must be a positive number, not {value!r}.")
    if "df" in options and "bw" in options:
        raise SpamError("Give only one of df=, k= and bw=.")
    if (
        n is not None
        and "df" not in options
        and "df" in smoother.options
        and "bw" not in smoother.options
    ):
        options["df"] = default_df(n)
    if options.get("df", "auto") != "auto":
        df = options["df"]
        if not 1 <= df <= MOST_DF or (smoother.projection and df != int(df)):
            what = "a whole number" if smoother.projection else "a number"
            raise SpamError(f"df (which is k - 1) must be {what} from 1 to {MOST_DF}, not {df}.")
        options["df"] = int(df) if smoother.projection else df
    return options


def learn(x: Floats, weights: Floats, options: Options) -> list[list[Basis]]:
    """Return the bases of each row of `x`, none of them constant, given checked options."""
    smoother = _find(options)
    if options.get("df") == "auto":
        return learn_nested(x, weights)
    if "bw" not in smoother.options:
        options = {"df": default_df(x.shape[1]), **options}
    return [[basis] for basis in smoother.learn(x, weights, options)]
