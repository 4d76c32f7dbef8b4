"""Families with a parameter of your choice, to pass as `family=`. The others go by name."""

from pyspam._api.families import NegativeBinomial, Tweedie

__all__ = ["NegativeBinomial", "Tweedie"]
