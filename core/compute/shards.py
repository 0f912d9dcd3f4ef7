"""Map and reduce over shards: objects that each hold a part of the data, and stay where they were placed.

A step is a function `step(shard, *arguments)`. Its results are added up over the shards, so only its arguments and its
sums ever travel. No step knows whether its shard is in memory, in mapped files or on another machine.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from operator import attrgetter
from typing import Any, Concatenate, Generic, NamedTuple, ParamSpec, Protocol, TypeVar

from core.compute.scratch import Scratch
from core.compute.threads import Threads

Shard = TypeVar("Shard")
Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")


class Runtime(NamedTuple):
    """What a shard works with, wherever it is."""

    threads: Threads
    scratch: Scratch


class Call(NamedTuple):
    """A step with its arguments. `part` is the dotted path of the shard's attribute that it works on, if any."""

    part: str
    step: Callable[..., Any]
    arguments: tuple[Any, ...]

    def on(self, shard: Any) -> Any:
        """The step's result on one shard."""
        return self.step(attrgetter(self.part)(shard) if self.part else shard, *self.arguments)


Maker = Callable[[Runtime], Any]  # builds a shard where it will stay; it holds the shard's data, and may be pickled


class Executor(Protocol):
    """Holds one set of shards at a time."""

    workers: int

    def place(self, count: int, maker_of: Callable[[int], Maker]) -> None:
        """Replace the shards with `count` new ones. `maker_of` may be asked again for a shard that is lost."""

    def run(self, call: Call, changes: bool, only: int | None = None) -> Any:
        """The sum of the call's results over all shards, or its result on one."""

    def report(self) -> dict[str, Any]:
        """What a model's report says about where it was trained."""


class LocalExecutor:
    """Runs a step on one shard after another, each on all threads, so that one shard's temporaries exist at a time."""

    def __init__(self, runtime: Runtime) -> None:
        self.runtime, self.workers = runtime, 1
        self.shards: list[Any] = []

    def place(self, count: int, maker_of: Callable[[int], Maker]) -> None:
        """See `Executor`."""
        self.shards.clear()
        self.shards.extend(maker_of(number)(self.runtime) for number in range(count))

    def run(self, call: Call, changes: bool, only: int | None = None) -> Any:
        """See `Executor`."""
        return reduce(add, map(call.on, self.shards if only is None else [self.shards[only]]))

    def report(self) -> dict[str, Any]:
        """See `Executor`."""
        return {}


class Shards(Generic[Shard]):
    """The shards that an executor holds, or one part of each."""

    def __init__(self, executor: Executor, count: int, path: str = "") -> None:
        self._executor, self._count, self._path = executor, count, path

    @classmethod
    def place(cls, executor: Executor, makers: Sequence[Callable[[], Callable[[Runtime], Shard]]]) -> "Shards[Shard]":
        """Each of `makers` loads one shard's data when it is called, and returns what builds the shard from it."""
        executor.place(len(makers), lambda number: makers[number]())
        return cls(executor, len(makers))

    @classmethod
    def here(cls, runtime: Runtime, *shards: Shard) -> "Shards[Shard]":
        """Of objects in this process."""
        executor = LocalExecutor(runtime)
        executor.shards.extend(shards)
        return cls(executor, len(shards))

    def part(self, name: str) -> "Shards[Any]":
        """One attribute of every shard."""
        return Shards(self._executor, self._count, f"{self._path}.{name}".lstrip("."))

    def sum(
        self,
        step: Callable[Concatenate[Shard, Arguments], Result],
        /,
        *arguments: Arguments.args,
        **_: Arguments.kwargs,
    ) -> Result:
        """The results of a step that leaves its shard as it is, added up by `add`."""
        result: Result = self._executor.run(Call(self._path, step, arguments), changes=False)
        return result

    def update(
        self,
        step: Callable[Concatenate[Shard, Arguments], Result],
        /,
        *arguments: Arguments.args,
        **_: Arguments.kwargs,
    ) -> Result:
        """As `sum`, for a step that changes its shard. It must be deterministic: a lost shard is rebuilt by replay."""
        result: Result = self._executor.run(Call(self._path, step, arguments), changes=True)
        return result

    def each(
        self,
        step: Callable[Concatenate[Shard, Arguments], Result],
        /,
        *arguments: Arguments.args,
        **_: Arguments.kwargs,
    ) -> Iterator[Result]:
        """The results of a step that changes nothing, one shard at a time and in order."""
        call = Call(self._path, step, arguments)
        return (self._executor.run(call, changes=False, only=number) for number in range(self._count))


def add(first: Any, second: Any) -> Any:
    """Numbers, arrays and sparse matrices add up, tuples do so field by field, and lists are joined."""
    if first is None:
        return None
    if isinstance(first, tuple):
        return getattr(first, "_make", tuple)(map(add, first, second))
    return first + second
