"""The multinomial family."""

from dataclasses import dataclass, replace

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._common.errors import SpamError
from pyspam._common.terms import Sample
from pyspam._common.text import listing
from pyspam._common.validation import require_count
from pyspam._model.families.base import Family, Labels, ResponseColumn
from pyspam._model.links import EDGE, LINKS, Link

# A row's Hessian has an entry for each pair of classes, and a column with more values than this is
# seldom meant as labels.
_MOST_CLASSES = 50


@dataclass(frozen=True)
class Multinomial(Family):
    """One of K classes, with probabilities μ_k = exp(η_k) / Σ exp(η). The deviance is −2·log μ_y.

    `y` is the code of the class. η has the classes as its last axis, and sums to zero along it.
    """

    link: Link = LINKS["logit"]
    n_classes: int = 2

    name = "multinomial"
    mean_bounds = (0.0, 1.0)
    has_classes = True
    rows_per_df = 10  # as for two classes

    def __post_init__(self) -> None:
        require_count("n_classes", self.n_classes, _MOST_CLASSES, least=2)

    @property
    def n_curves(self) -> int:
        return self.n_classes

    @property
    def description(self) -> str:
        return f"{self.name}, {self.n_classes} classes"

    def response_labels(self, column: ResponseColumn, has_weights: bool) -> Labels:
        labels = column.levels()
        if len(labels) < 2:
            raise SpamError(
                f"A multinomial response needs two classes or more, but {column.name} has "
                f"{len(labels)}. Add rows of another class."
            )
        if len(labels) > _MOST_CLASSES:
            raise SpamError(
                f"The response {column.name} has {len(labels):,} classes, such as {labels[0]!r}. "
                f"Merge them to {_MOST_CLASSES} or fewer, or for a measurement use another family."
            )
        return labels

    def with_labels(self, labels: Labels) -> Family:
        return replace(self, n_classes=len(labels))

    def require_fittable(self, name: str, sample: Sample, labels: Labels | None) -> None:
        """Refuse a class that one half of a split, or one fold's training rows, would lack."""
        counts = np.bincount(sample.y.astype(np.intp), minlength=self.n_classes)
        rare = [repr(label) for label, n in zip(labels or (), counts, strict=True) if n < 2]
        if rare:
            raise SpamError(
                f"Each class of {name} needs two rows or more that are complete and have a weight, "
                f"and these have fewer: {listing(rare)}. Merge them, or drop their rows."
            )

    def mean(self, eta: Floats) -> Floats:
        return np.exp(self.log_mean(eta))

    def log_mean(self, eta: Floats) -> Floats:
        shifted = eta - eta.max(axis=-1, keepdims=True)
        return shifted - np.log(np.exp(shifted).sum(axis=-1, keepdims=True))

    def likeliest_class(self, eta: Floats) -> Ints:
        return eta.argmax(axis=-1)

    def misclassified(self, y: Floats, eta: Floats) -> Floats:
        return (self.likeliest_class(eta) != y).astype(float)

    def observed(self, y: Floats) -> Floats:
        return (y[..., None] == np.arange(self.n_classes)).astype(float)

    def variance(self, mean: Floats) -> Floats:
        return np.maximum(mean * (1.0 - mean), EDGE)

    def unit_loss(self, y: Floats, eta: Floats) -> Floats:
        return -2.0 * (self.observed(y) * self.log_mean(eta)).sum(axis=-1)

    def unit_saturated(self, y: Floats) -> Floats:
        return np.zeros_like(y)
