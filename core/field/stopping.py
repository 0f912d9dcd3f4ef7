"""The learning curve, and early stopping on it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from core.field.field import Field, Likelihood, Singleton

_PRICE_OF_A_GRAPH = 0.02  # the first pass stays unless it loses more, so that small data sets have edges to show


class StoppingRule(NamedTuple):
    patience: int  # passes without a gain
    least_gain: float
    allowance: float = 0.0  # credit per pass, for overconfidence that calibration will remove


class EarlyStopping:
    """Remembers the parameters that did best on the held-out sites; without any, the last ones."""

    def __init__(self, field: Field, rule: StoppingRule, on_pass: Callable[[str], None]) -> None:
        self.field, self.rule, self.on_pass = field, rule, on_pass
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
        score = likelihood.validation + self.rule.allowance * self._passes
        self._idle = 0 if score > self._best[0] + self.rule.least_gain else self._idle + 1
        if score > self._best[0] - _PRICE_OF_A_GRAPH * (self._passes == 1):
            self.best_pass = self._passes
            self._best = score, self.field.singleton.copy(), [e.weight for e in self.field.edges]
        return self._idle >= self.rule.patience

    def restore_best(self) -> None:
        """Only the parameters are restored: the field's sums per site are stale afterwards."""
        if self._best:
            _, self.field.singleton, weights = self._best
            for edges, weight in zip(self.field.edges, weights, strict=True):
                edges.weight = weight
