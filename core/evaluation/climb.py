"""An economical search of settings whose candidates have an order."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

Settings = dict[str, Any]


def climb(ladders: Mapping[str, Sequence[Any]], loss: Callable[[Settings], float]) -> Settings:
    """Start in the middle of every ladder. Move each setting in turn, a rung at a time, while the loss falls."""
    best = {name: ladder[len(ladder) // 2] for name, ladder in ladders.items()}
    least = loss(best)
    for name, ladder in ladders.items():
        middle = len(ladder) // 2
        for rungs in (ladder[middle + 1 :], ladder[:middle][::-1]):
            for value in rungs:
                rival = loss(best | {name: value})
                if not rival < least:
                    break
                best, least = best | {name: value}, rival
            if best[name] != ladder[middle]:
                break
    return best
