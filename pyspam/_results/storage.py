"""The saved format: see docs/saving.md. Loading builds objects of listed types, and runs nothing.

Field names are part of the format. Renaming one needs a new version and a migration.
"""

import dataclasses
import json
import math
import os
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pyspam._common.errors import SpamError
from pyspam._design.smoothers import STORED_BASES
from pyspam._fit.selection.grid import SELECTORS
from pyspam._formula import Spec
from pyspam._model import curves as _curves
from pyspam._model import inference as _inference
from pyspam._model import path as _path
from pyspam._model import settings as _settings
from pyspam._model.families import FAMILIES, Family
from pyspam._results.model import Choice, FittedModel
from pyspam._results.training import TrainingSummary

VERSION = 1
_TYPES: dict[str, Any] = {
    "settings": _settings.Settings,
    "path": _path.Path,
    "facts": TrainingSummary,
    "inference": _inference.Inference,
    "predictor": _curves.Predictor,
    "curve": _curves.Curve,
    "piece": _curves.Piece,
    **STORED_BASES,
}
_TAGS = {kind: tag for tag, kind in _TYPES.items()}
_PARTS = ("settings", "path", "facts", "inference")
_DTYPES = {"f": np.float64, "i": np.int64, "b": np.bool_}
DAMAGE = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError)


def _pack(value: Any) -> Any:
    if type(value) in _TAGS:
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"type": _TAGS[type(value)], **{name: _pack(v) for name, v in fields.items()}}
    if isinstance(value, np.ndarray):
        values = value.ravel().tolist()
        if not np.isfinite(value).all():
            values = [v if math.isfinite(v) else str(v) for v in values]
        return {"type": "array", "kind": value.dtype.kind, "shape": value.shape, "values": values}
    if isinstance(value, Family):
        return {"type": "family", "name": value.name}
    if isinstance(value, Mapping):
        return {"type": "map", "items": [[key, _pack(item)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        return [_pack(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return {"type": "float", "value": str(value)}
    return value


def _unpack(data: Any) -> Any:
    if isinstance(data, list):
        return [_unpack(item) for item in data]
    if not isinstance(data, dict):
        return data
    match data["type"]:
        case "array":
            return np.array(data["values"], _DTYPES[data["kind"]]).reshape(data["shape"])
        case "family":
            return FAMILIES[data["name"]]
        case "map":
            return {key: _unpack(item) for key, item in data["items"]}
        case "float":
            return float(data["value"])
    return _TYPES[data["type"]](**{k: _unpack(v) for k, v in data.items() if k != "type"})


def save(fitted: FittedModel, choice: Choice, path: str | os.PathLike[str]) -> None:
    """Write the file in one move, so that a failure leaves any old one as it was."""
    head = {"format": "pyspam", "version": VERSION, "step": choice.step, "how": choice.description}
    body = {name: _pack(getattr(fitted, name.replace("facts", "training"))) for name in _PARTS}
    by_df, multipliers = body["settings"].pop("penalty_by_df"), body["settings"].pop("multipliers")
    body["settings"]["penalty"] = None if by_df else multipliers
    text = json.dumps(head | {"spec": fitted.spec.to_dict()} | body, allow_nan=False)
    target = _as_path(path).resolve()
    draft = target.parent / f".pyspam-{secrets.token_hex(8)}.tmp"
    try:
        with draft.open("x", encoding="utf-8") as file:
            if target.is_file():
                shutil.copymode(target, draft)
            file.write(text + "\n")
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        if draft.exists():
            draft.unlink()


def load(path: str | os.PathLike[str], context: Mapping[str, Any]) -> tuple[FittedModel, Choice]:
    """Return what `save` was given. Damage that shows only in use raises one of `DAMAGE`."""
    try:
        data = json.loads(_as_path(path).read_bytes())
    except (json.JSONDecodeError, UnicodeError, RecursionError) as error:
        raise SpamError(
            f"{path} is truncated, or is not a pyspam model ({error}). Copy or save it again."
        ) from error
    if not (isinstance(data, dict) and data.get("format") == "pyspam"):
        raise SpamError(f"{path} is not a pyspam model. Load a file that save() wrote.")
    if data["version"] != VERSION:
        raise SpamError(
            f"{path} has format version {data['version']!r}, and this pyspam reads up to "
            f"{VERSION}. Upgrade pyspam to load a newer file."
        )
    spec = Spec.from_dict(data["spec"], context)
    penalty = data["settings"].pop("penalty")
    data["settings"]["penalty_by_df"] = penalty is None
    data["settings"]["multipliers"] = penalty or _pack(np.ones(len(spec.terms)))
    settings, found, training, inference = (_unpack(data[name]) for name in _PARTS)
    choices = [Choice(data["step"], rule) for rule in (*SELECTORS, "given", "only", "unpenalised")]
    choice = {each.description: each for each in choices}[data["how"]]
    return FittedModel(spec, settings, found, training, None, inference), choice


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise SpamError(f"The path must be text or a Path, not {type(path).__name__}.")
    return Path(path).expanduser()
