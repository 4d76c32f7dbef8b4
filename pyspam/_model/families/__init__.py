"""The response distributions. To add one, write a file with its class and add it to the table."""

from pyspam._model.families.base import Family
from pyspam._model.families.binomial import Binomial
from pyspam._model.families.cox import Cox
from pyspam._model.families.gamma import Gamma
from pyspam._model.families.gaussian import Gaussian
from pyspam._model.families.multinomial import Multinomial
from pyspam._model.families.negative_binomial import NegativeBinomial
from pyspam._model.families.poisson import Poisson
from pyspam._model.families.quasibinomial import QuasiBinomial
from pyspam._model.families.quasipoisson import QuasiPoisson
from pyspam._model.families.tweedie import Tweedie

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        Gaussian(),
        Binomial(),
        Poisson(),
        QuasiBinomial(),
        QuasiPoisson(),
        NegativeBinomial(),
        Gamma(),
        Tweedie(),
        Cox(),
        Multinomial(),
    )
}
