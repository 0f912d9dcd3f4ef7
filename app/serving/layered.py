"""A large immutable mapping from which one with a few changes is made cheaply."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

Value = TypeVar("Value")

_FOLD_SHARE = 100  # the changes are folded in once they are a hundredth of the whole


class Layered(Mapping[str, Value]):
    """Recent changes lie over a dictionary that is shared with earlier versions. None marks a removed key."""

    def __init__(self) -> None:
        self._base: dict[str, Value] = {}
        self._recent: dict[str, Value | None] = {}
        self._length = 0

    def with_changes(self, changes: Mapping[str, Value | None]) -> "Layered[Value]":
        if not changes:
            return self
        new = Layered[Value]()
        new._base, new._recent = self._base, {**self._recent, **changes}
        new._length = self._length + sum((value is not None) - (key in self) for key, value in changes.items())
        if len(new._recent) * _FOLD_SHARE > len(new._base):
            new._base, new._recent = new._folded(), {}
        return new

    def get(self, key: str, default: Any = None) -> Any:
        value = self._recent[key] if key in self._recent else self._base.get(key)
        return default if value is None else value

    def __getitem__(self, key: str) -> Value:
        value: Value | None = self.get(key)
        if value is None:
            raise KeyError(key)
        return value

    def __contains__(self, key: Any) -> bool:
        return self.get(key) is not None

    def __iter__(self) -> Iterator[str]:
        return iter(self._folded() if self._recent else self._base)

    def __len__(self) -> int:
        return self._length

    def _folded(self) -> dict[str, Value]:
        folded = self._base.copy()
        for key, value in self._recent.items():
            if value is None:
                folded.pop(key, None)
            else:
                folded[key] = value
        return folded
