"""Levels and constants as data that JSON can hold: as they are, or as [tag, *parts]."""

import datetime
import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyspam._common.errors import SpamError
from pyspam._formula.levels import plain
from pyspam._formula.numbers import zone_name

# NumPy pads all text in an array to the longest, so a small file could ask for gigabytes.
_MOST_ARRAY_CHARACTERS = 10_000_000


class _Codec(NamedTuple):
    type: Any
    to_parts: Callable[[Any], Any]
    from_parts: Callable[..., Any]


def _instant_parts(value: datetime.datetime) -> list[Any]:
    return [value.isoformat(), value.tzinfo and zone_name(value.tzinfo)]


def _instant(text: str, zone: str | None) -> pd.Timestamp:
    return pd.Timestamp(text).tz_convert(zone) if zone else pd.Timestamp(text)


def _array(values: Any) -> np.ndarray:
    items = np.array(values, dtype=object).ravel()
    longest = max((len(item) for item in items if isinstance(item, str | bytes)), default=0)
    if longest * len(items) > _MOST_ARRAY_CHARACTERS:
        raise ValueError("an array of text is too large")
    return np.array(values)


# By tag. A subclass comes before its base.
_CODECS = {
    "float": _Codec(float, lambda value: [repr(value)], float),
    "tuple": _Codec(tuple, list, lambda *items: items),
    "list": _Codec(list, list, lambda *items: list(items)),
    "array": _Codec(np.ndarray, lambda value: [value.tolist()], _array),
    "dict": _Codec(dict, lambda value: list(value.items()), lambda *items: dict(items)),
    "bytes": _Codec(bytes, lambda value: [value.hex()], bytes.fromhex),
    "decimal": _Codec(Decimal, lambda value: [str(value)], Decimal),
    "instant": _Codec(datetime.datetime, _instant_parts, _instant),
    "date": _Codec(datetime.date, lambda value: [value.isoformat()], datetime.date.fromisoformat),
    "time": _Codec(datetime.time, lambda value: [value.isoformat()], datetime.time.fromisoformat),
    "duration": _Codec(
        datetime.timedelta, lambda value: [pd.Timedelta(value).isoformat()], pd.Timedelta
    ),
    "interval": _Codec(
        pd.Interval, lambda value: [value.left, value.right, value.closed], pd.Interval
    ),
    "period": _Codec(pd.Period, lambda value: [value.start_time, value.freqstr], pd.Period),
}


def pack(value: Any) -> Any:
    """Return a value as plain data."""
    value = plain(value)
    if isinstance(value, str | int | None) or (isinstance(value, float) and math.isfinite(value)):
        return value
    for tag, codec in _CODECS.items():
        if isinstance(value, codec.type):
            return [tag, *map(pack, codec.to_parts(value))]
    raise SpamError(
        f"Cannot save {value!r}, a {type(value).__name__}. Use numbers, text or dates as levels "
        "and constants, or use pickle."
    )


def unpack(data: Any) -> Any:
    """Return the value that `pack` was given."""
    if isinstance(data, str | int | float | None):
        return data
    if not isinstance(data, list):
        raise ValueError(f"a {type(data).__name__} is not allowed as a constant")
    tag, *parts = data
    return _CODECS[tag].from_parts(*map(unpack, parts))
