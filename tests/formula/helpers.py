import json

import numpy as np
import pandas as pd

from pyspam._formula import Spec, read
from pyspam._model.families import FAMILIES


def sample_frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(30, 3)), columns=["y", "a", "b"])
    return frame.assign(t=np.arange(1, 31), g=list("qpr") * 10)


def run(formula, data=None, *, family="gaussian", weights=None, na_action="drop", **context):
    data = sample_frame() if data is None else data
    return read(
        formula,
        data,
        family=FAMILIES[family],
        weights=weights,
        na_action=na_action,
        context=context,
    )


def labels(formula, data=None, **options):
    return [term.label for term in run(formula, data, **options)[0].terms]


def reload(spec, **context):
    return Spec.from_dict(json.loads(json.dumps(spec.to_dict(), allow_nan=False)), context)
