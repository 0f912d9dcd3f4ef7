"""Coordinate search over grids of settings."""

from collections.abc import Callable, Mapping, Sequence
from operator import lt
from typing import Any

Settings = dict[str, Any]


def coordinate_search(
    grids: Mapping[str, Sequence[Any]],
    score: Callable[[Settings], Any],
    is_better: Callable[[Any, Any], bool] = lt,
    start: Settings | None = None,
) -> Settings:
    """Move each setting in turn along its ordered grid, up or else down, for as long as `is_better(new, best)`.

    The search starts at `start`, or in the middle of every grid. By default a lower score is better.
    """
    best = start or {name: grid[len(grid) // 2] for name, grid in grids.items()}
    best_score = score(best)
    for name, grid in grids.items():
        first = grid.index(best[name])
        for values in (grid[first + 1 :], grid[:first][::-1]):
            for value in values:
                rival = score(best | {name: value})
                if not is_better(rival, best_score):
                    break
                best, best_score = best | {name: value}, rival
            if best[name] != grid[first]:
                break
    return best
