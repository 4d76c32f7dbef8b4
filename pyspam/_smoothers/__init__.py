"""The smoothers. To add one, write a file with a `learn` function and add a row to the table."""

from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

from pyspam._errors import SpamError, require_choice
from pyspam._smoothers import cosine, custom, cyclic, local, penalised, polynomial, spline
from pyspam._smoothers.basis import Basis, Options, default_df
from pyspam._terms import Floats


class Smoother(NamedTuple):
    """`learn(x, weights, options)` returns a basis for each row of `x` (columns, rows)."""

    learn: Callable[[Floats, Floats, Options], list[Basis]]
    options: tuple[str, ...]
    projection: bool


SMOOTHERS = {
    "cr": Smoother(spline.learn, ("df",), True),
    "cos": Smoother(cosine.learn, ("df",), True),
    "poly": Smoother(polynomial.learn, ("df",), True),
    "cc": Smoother(cyclic.learn, ("df", "period"), True),
    "ps": Smoother(penalised.learn, ("df",), False),
    "ll": Smoother(local.learn, ("df", "bw", "kernel"), False),
    "nw": Smoother(local.learn, ("df", "bw", "kernel"), False),
}
CUSTOM = Smoother(custom.learn, (), False)
MOST_DF = 100


def _find(options: Options) -> Smoother:
    return CUSTOM if callable(options["bs"]) else SMOOTHERS[options["bs"]]


def check_options(written: Options) -> dict[str, Any]:
    """Return the options of `s()` in standard form, or raise an error that names the bad one."""
    options = {"bs": "cr", **written}
    if not callable(options["bs"]):
        require_choice("bs", options["bs"], SMOOTHERS)
    smoother = _find(options)
    for name, value in written.items():
        if name != "bs" and ("df" if name == "k" else name) not in smoother.options:
            takes = ", ".join(f"{option}=" for option in smoother.options) or "no options"
            raise SpamError(
                f"{name}= is not an option of bs={options['bs']!r}, which takes {takes}."
            )
        if name == "kernel":
            require_choice("kernel", value, local.KERNELS)
        elif name != "bs" and (
            isinstance(value, bool) or not (isinstance(value, Real) and 0.0 < float(value) < 1e300)
        ):
            raise SpamError(f"{name}= must be a positive number, not {value!r}.")
    if len(options.keys() & {"df", "k", "bw"}) > 1:
        raise SpamError("Give only one of df=, k= and bw=.")
    if "k" in options:
        options["df"] = options.pop("k") - 1
    if "df" in options:
        df = options["df"]
        if not 1 <= df <= MOST_DF or (smoother.projection and df != int(df)):
            what = "a whole number" if smoother.projection else "a number"
            raise SpamError(f"df (which is k - 1) must be {what} from 1 to {MOST_DF}, not {df}.")
        options["df"] = int(df) if smoother.projection else df
    return options


def learn(x: Floats, weights: Floats, options: Options) -> list[Basis]:
    """Return a basis for each row of `x`, none of them constant, given checked options."""
    smoother = _find(options)
    if "bw" not in smoother.options:
        options = {"df": default_df(x.shape[1]), **options}
    return smoother.learn(x, weights, options)
