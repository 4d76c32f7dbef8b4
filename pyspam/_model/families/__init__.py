"""The response distributions. To add one, write a file with its class and add it to the table."""

from pyspam._model.families.base import Family
from pyspam._model.families.binomial import Binomial
from pyspam._model.families.gaussian import Gaussian
from pyspam._model.families.poisson import Poisson

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        Gaussian(),
        Binomial(),
        Poisson(),
    )
}
