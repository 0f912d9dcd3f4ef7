"""The learning curve, and early stopping on it."""

from collections.abc import Callable
from typing import Any

from core.field.field import Field, Likelihood, Singleton


class EarlyStopping:
    """Remembers the parameters that did best on the held-out sites; without any, the last ones."""

    def __init__(self, field: Field, patience: int, least_gain: float, on_pass: Callable[[str], None]) -> None:
        self.field, self.patience, self.least_gain, self.on_pass = field, patience, least_gain, on_pass
        self.curve: list[dict[str, Any]] = []
        self.best_pass = self._passes = self._idle = 0
        self._best: tuple[float, Singleton, list[Any]] | None = None

    def note(self, stage: str, likelihood: Likelihood) -> None:
        point = {"train_ll": likelihood.train, "validation_ll": likelihood.validation}
        self.curve.append({"stage": stage, "pass": len(self.curve) + 1, **point})
        self.on_pass(stage)

    def start(self, likelihood: Likelihood) -> None:
        """Take the field as it stands as the one to beat."""
        self._passes = self._idle = self.best_pass = 0
        if likelihood.validation is not None:
            self._best = likelihood.validation, self.field.singleton.copy(), [e.weight for e in self.field.edges]

    def should_stop(self, stage: str, likelihood: Likelihood) -> bool:
        self.note(stage, likelihood)
        self._passes += 1
        if self._best is None or likelihood.validation is None:
            self.best_pass = self._passes
            return False
        gain = likelihood.validation - self._best[0]
        self._idle = 0 if gain > self.least_gain else self._idle + 1
        if gain > 0:
            self.best_pass = self._passes
            self._best = likelihood.validation, self.field.singleton.copy(), [e.weight for e in self.field.edges]
        return self._idle >= self.patience

    def restore_best(self) -> None:
        """Only the parameters are restored: the field's sums per site are stale afterwards."""
        if self._best:
            _, self.field.singleton, weights = self._best
            for edges, weight in zip(self.field.edges, weights, strict=True):
                edges.weight = weight
