"""Rows that are saved as they are measured, and the tables made from them."""

import hashlib
import json
import operator
import os
import platform
import statistics
import time
import traceback
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass, field
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import psutil
from threadpoolctl import threadpool_limits

from app.cli.output import note
from benchmarks.processes import THREAD_VARIABLES

Row = dict[str, Any]
Job = Callable[[], Row]
Jobs = Mapping[str, Job]


@dataclass
class Run:
    """What one invocation was asked for, and what became of its rows."""

    folder: Path
    only: Sequence[str]
    threads: int
    measured: list[str] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)

    def sheet(self, name: str, *identity: object) -> "Sheet":
        """Rows are only ever reused for the same `identity`: the content of files, and the text of anything else."""
        digest = hashlib.sha256()
        for part in identity:
            digest.update(part.read_bytes() if isinstance(part, Path) else str(part).encode())
        return Sheet(self, self.folder / f"{name}-{digest.hexdigest()[:10]}.json")

    def print_hardware(self) -> None:
        facts = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
        chip = next((line.partition(":")[2].strip() for line in facts if "model name" in line), platform.machine())
        memory = psutil.virtual_memory().total / 2**30
        print(f"Measured on {chip} with {memory:.0f} GB; threads: {self.threads}; Python {platform.python_version()}.")


class Sheet:
    """Named rows in a JSON file."""

    def __init__(self, run: Run, path: Path) -> None:
        self.run, self.path = run, path
        self.rows: dict[str, Row] = json.loads(path.read_text()) if path.exists() else {}

    def measure(self, jobs: Jobs, *, reuse: bool = False, parallel: bool = False) -> None:
        """Run the jobs that `--only` names, or else all of them; with `reuse`, only those that have no saved row.

        Jobs that time nothing may run in `parallel`, in a process of one thread each.
        """
        names = [name for name in jobs if any(_matches(each, name) for each in self.run.only or [name])]
        self.run.measured += names
        names = [name for name in names if not (reuse and name in self.rows)]
        if parallel and min(len(names), self.run.threads) > 1:
            with ProcessPoolExecutor(self.run.threads, get_context("spawn"), _limit_to_one_thread) as pool:
                futures = {pool.submit(_measured, name, jobs[name]): name for name in names}
                for future in as_completed(futures):
                    self._record(futures[future], future.result)
        else:
            for name in names:
                self._record(name, partial(_measured, name, jobs[name]))

    def among(self, names: Iterable[str]) -> dict[str, Row]:
        return {name: self.rows[name] for name in names if name in self.rows}

    def _record(self, name: str, result: Callable[[], Row]) -> None:
        try:
            self.rows[name] = result()
        except Exception:  # one failure must not cost the rows that follow
            note(f"{name} failed:\n{traceback.format_exc()}")
            self.run.failed.append(name)
            self.rows.pop(name, None)
        self.path.parent.mkdir(parents=True, exist_ok=True)
        draft = self.path.with_suffix(".tmp")
        draft.write_text(json.dumps(self.rows))
        draft.replace(self.path)


def _limit_to_one_thread() -> None:
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))  # for the libraries that are not loaded yet
    threadpool_limits(1)


def _matches(pattern: str, name: str) -> bool:
    """A name is words joined by slashes; every word of the pattern must be among them."""
    return set(pattern.split("/")) <= set(name.split("/"))


def _measured(name: str, job: Job) -> Row:
    start = time.perf_counter()
    row = job()
    seconds = time.perf_counter() - start
    note(f"{name}: {seconds:.1f} s")
    return row | {"job_seconds": seconds}


def print_markdown(title: str, headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Floats get three decimals. A table without rows is left out."""
    lines = [
        [f"{cell:.3f}" if isinstance(cell, float) else "" if cell is None else cell for cell in row] for row in rows
    ]
    if lines:
        print(f"### {title}\n")
        for line in (headers, ["---"] * len(headers), *lines):
            print("| " + " | ".join(map(str, line)) + " |")
        print(flush=True)


def at_least(value: float | None, target: float | None, unit: str = "") -> str | None:
    """The target, and whether `value` meets it."""
    return _verdict("≥", operator.ge, value, target, unit)


def at_most(value: float | None, target: float | None, unit: str = "") -> str | None:
    return _verdict("≤", operator.le, value, target, unit)


def _verdict(
    sign: str, holds: Callable[[float, float], bool], value: float | None, target: float | None, unit: str
) -> str | None:
    if target is None:
        return None
    outcome = "" if value is None else ": met" if holds(value, target) else ": **missed**"
    return f"{sign} {target:g}{unit}{outcome}"


def mean_and_error(scores: Sequence[float]) -> Row:
    return {
        "count": len(scores),
        "mean": statistics.fmean(scores),
        "error": statistics.pstdev(scores) / len(scores) ** 0.5,
    }


def with_error(mean: float, error: float) -> str:
    return f"{mean:.4f} ± {error:.4f}"


def percent(share: float | None) -> str | None:
    return None if share is None else f"{share:.1%}"


def amount(value: float) -> str:
    """Three significant digits, and no exponent for large numbers."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def typical(values: Sequence[float], unit: str) -> str:
    return f"{amount(statistics.median(values))} {unit}"


class Ratio(NamedTuple):
    """A line of a table: two figures of a row, and the bounds that their ratio should keep."""

    row: str
    work: str
    beside: str
    ours: str
    theirs: str
    unit: str
    least: float | None = None
    most: float | None = None


def print_ratios(title: str, ratios: Iterable[Ratio], rows: Mapping[str, Row]) -> None:
    lines = []
    for line in ratios:
        ours, theirs = (rows.get(line.row, {}).get(key) for key in (line.ours, line.theirs))
        if ours and theirs:
            median = statistics.median(a / b for a, b in zip(ours, theirs, strict=True))
            target = at_least(median, line.least, "×") or at_most(median, line.most, "×")
            amounts = typical(ours, line.unit), typical(theirs, line.unit)
            lines.append((line.work, line.beside, *amounts, ratio(ours, theirs), target))
    print_markdown(title, ("Work", "Beside", "Ours", "Theirs", "Ours ÷ theirs: median (range)", "Target"), lines)


def ratio(above: Sequence[float], below: Sequence[float]) -> str:
    """The median ratio of paired repeats, with the lowest and the highest."""
    ratios = [a / b for a, b in zip(above, below, strict=True)]
    spread = f" ({min(ratios):.2f}–{max(ratios):.2f})" if len(ratios) > 1 else ""
    return f"{statistics.median(ratios):.2f}×{spread}"


def repeated(repeats: int, once: Callable[[], Row]) -> Row:
    """A list per figure. Each repeat measures every contender, so that a slow spell hits them alike."""
    rounds = [once() for _ in range(repeats)]
    return {name: [each[name] for each in rounds] for name in rounds[0]}
