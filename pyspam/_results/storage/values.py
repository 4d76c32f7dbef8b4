"""Numbers, arrays and maps as JSON, and the checks with which they are read back."""

import math
import reprlib
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyspam._common.arrays import Floats

Json = dict[str, Any]
Shape = Sequence[int | None]  # None allows any length

# No fit gives a larger number, and sums of smaller ones are still far from overflowing.
_LARGEST_NUMBER = 1e250
_LARGEST_INTEGER = 2**63 - 1
_NOT_FINITE = ("inf", "-inf", "nan")  # JSON has no such numbers, so they are written as text

# For each kind of array: its dtype, and the types that JSON gives its values.
_ARRAY_KINDS: dict[str, tuple[type, set[type]]] = {
    "f": (np.float64, {float, int}),
    "i": (np.int64, {int}),
    "b": (np.bool_, {bool}),
}


class Damage(ValueError):
    """Something in a file that `save` cannot have written."""


def write_number(value: float | None) -> Any:
    """Return a number, which may be infinite, NaN or absent, as JSON."""
    if value is None:
        return None
    if math.isfinite(value):
        return float(value)
    return {"type": "float", "value": str(float(value))}


def write_array(array: np.ndarray) -> Json:
    """Return an array of floats, integers or truth values as JSON."""
    values = array.ravel().tolist()
    if not np.isfinite(array).all():
        values = [value if math.isfinite(value) else str(value) for value in values]
    return {"type": "array", "kind": array.dtype.kind, "shape": list(array.shape), "values": values}


def write_map(pairs: Iterable[tuple[Any, Any]]) -> Json:
    """Return pairs of a key and a value as JSON, whose own objects allow only text as keys."""
    return {"type": "map", "items": [[key, value] for key, value in pairs]}


@dataclass(frozen=True)
class Entry:
    """A value from a file, not yet trusted. Each method returns it checked, or raises `Damage`.

    Attributes
    ----------
    value
        What `json` read.
    location : str
        Where it is in the file, such as "path.predictor.intercept".
    """

    value: Any
    location: str = ""

    def require(self, condition: Any, expected: str) -> None:
        """Raise `Damage` unless the condition holds. `expected` completes "It must ..."."""
        if not condition:
            raise Damage(f"{self.location or 'the file'} must {expected}")

    # Containers

    def __getitem__(self, key: str) -> "Entry":
        self.require(isinstance(self.value, dict) and key in self.value, f"have the key {key!r}")
        location = f"{self.location}.{key}" if self.location else key
        return Entry(self.value[key], location)

    def require_type(self, name: str) -> None:
        """Require an object that gives this name as its `type`."""
        self["type"].choice([name])

    def elements(self, count: int | None = None) -> list["Entry"]:
        """Return the elements of a list, of which there must be `count` if that is given."""
        self.require(isinstance(self.value, list), "be a list")
        self.require(count in (None, len(self.value)), f"have the length {count}")
        return [Entry(value, f"{self.location}[{k}]") for k, value in enumerate(self.value)]

    def pairs(self) -> list[list["Entry"]]:
        """Return each key and value of what `write_map` wrote."""
        self.require_type("map")
        pairs = [item.elements(2) for item in self["items"].elements()]
        keys = {repr(key.value) for key, _ in pairs}
        self.require(len(keys) == len(pairs), "have each key once")
        return pairs

    # Single values

    @property
    def is_null(self) -> bool:
        """Whether the value is JSON's null."""
        return self.value is None

    def flag(self) -> bool:
        """Return a truth value."""
        self.require(isinstance(self.value, bool), "be true or false")
        return self.value

    def text(self) -> str:
        """Return a string."""
        self.require(isinstance(self.value, str), "be text")
        return self.value

    def texts(self) -> list[str]:
        """Return a list of strings."""
        return [element.text() for element in self.elements()]

    def choice(self, allowed: Collection[str]) -> str:
        """Return one of the allowed words."""
        word = self.text()
        self.require(word in allowed, f"be {' or '.join(allowed)}, not {reprlib.repr(word)}")
        return word

    def integer(self, least: int = 0, most: int = _LARGEST_INTEGER) -> int:
        """Return a whole number from `least` to `most`."""
        is_valid = type(self.value) is int and least <= self.value <= most
        self.require(is_valid, f"be a whole number from {least} to {most}")
        return self.value

    def number(self, *, finite: bool = True) -> float:
        """Return what `write_number` wrote. It may be infinite or NaN only if not `finite`."""
        if isinstance(self.value, dict) and not finite:
            self.require_type("float")
            return float(self["value"].choice(_NOT_FINITE))
        is_valid = type(self.value) in (int, float) and abs(self.value) <= _LARGEST_NUMBER
        self.require(is_valid, "be a finite number")
        return float(self.value)

    def positive(self, below: float = math.inf) -> float:
        """Return a number between 0 and `below`."""
        number = self.number()
        self.require(0.0 < number < below, f"lie between 0 and {below:g}")
        return number

    # Arrays

    def array(self, shape: Shape, kind: str = "f", *, finite: bool = True) -> np.ndarray:
        """Return what `write_array` wrote. It may hold infinity or NaN only if not `finite`.

        The memory that it takes follows from the values that are there, never from a stated size.
        """
        self.require_type("array")
        self["kind"].choice([kind])
        lengths = [length.integer() for length in self["shape"].elements(len(shape))]
        for length, wanted in zip(lengths, shape, strict=True):
            self.require(wanted in (None, length), f"have {wanted} where its shape has {length}")
        values = self["values"].value
        self.require(isinstance(values, list), "have a list of values")
        self.require(len(values) == math.prod(lengths), "have as many values as its shape says")

        dtype, json_types = _ARRAY_KINDS[kind]
        numbers = values if finite else [value for value in values if value not in _NOT_FINITE]
        self.require(set(map(type, numbers)) <= json_types, f"hold only values of kind {kind!r}")
        array: np.ndarray = np.array(values, dtype).reshape(lengths)
        if finite:
            self.require((np.abs(array) <= _LARGEST_NUMBER).all(), "hold finite numbers")
        return array

    def non_negative(self, shape: Shape) -> Floats:
        """Return an array of finite numbers, each 0 or more."""
        array = self.array(shape)
        self.require((array >= 0.0).all(), "hold no negative number")
        return array
