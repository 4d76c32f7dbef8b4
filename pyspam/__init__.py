"""Sparse additive models."""

from pyspam._errors import SpamError, SpamWarning

__version__ = "0.1.0"
__all__ = ["SpamError", "SpamWarning"]
