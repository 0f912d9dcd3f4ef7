"""Turns the steps of training into one share that only rises."""

from collections.abc import Callable


class Progress:
    """Tells a listener the stage and the share done. The listener may raise to cancel."""

    def __init__(self, listener: Callable[[str, float], None] | None) -> None:
        self._listener, self._done = listener, 0.0

    def at(self, stage: str, done: float) -> None:
        """A share below an earlier one leaves that standing."""
        self._done = max(self._done, done)
        if self._listener:
            self._listener(stage, self._done)

    def steps(self, expected: int, until: float) -> Callable[[str], None]:
        """A callback for each step of a stretch that ends at the share `until`."""
        each = (until - self._done) / max(expected, 1)
        return lambda stage: self.at(stage, min(self._done + each, until))
