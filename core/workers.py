"""Where the heavy passes run. This class runs them here; `core.cluster` sends them to Dask."""

from typing import TYPE_CHECKING, Any

from core.threads import Threads

if TYPE_CHECKING:
    from core.field.pairs import LocalPairs, Pairs
    from core.latent.posteriors import LocalSolver, Solver


class Workers:
    def __init__(self, threads: Threads) -> None:
        self.threads = threads

    def pairs(self, kind: str, local: "LocalPairs") -> "Pairs":
        return local

    def solver(self, kind: str, local: "LocalSolver") -> "Solver":
        return local

    def report(self) -> dict[str, Any]:
        return {}
