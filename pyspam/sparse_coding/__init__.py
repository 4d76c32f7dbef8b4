"""Functional sparse coding: each signal as a sum of curves in a few codewords. Start with `encode`.

Signals and codewords are the rows of arrays, as in scikit-learn.
"""

from pyspam.sparse_coding._codes import Codes
from pyspam.sparse_coding._dictionary import learn_dictionary, refine_dictionary
from pyspam.sparse_coding._encode import encode
from pyspam.sparse_coding._images import load_images

__all__ = ["Codes", "encode", "learn_dictionary", "load_images", "refine_dictionary"]
