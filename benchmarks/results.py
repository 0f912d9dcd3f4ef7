"""Rows that are saved as they are measured, and the tables made from them."""

import hashlib
import json
import platform
import statistics
import time
import traceback
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor, as_completed
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import psutil

from app.cli.output import note

Row = dict[str, Any]
Jobs = Mapping[str, Callable[[], Row]]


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

    def measure(self, jobs: Jobs, *, reuse: bool = False, pool: Executor | None = None) -> None:
        """Run the jobs that `--only` names, or else all of them; with `reuse`, all that have no saved row."""
        if self.run.only:
            names = [name for name in jobs if any(_matches(pattern, name) for pattern in self.run.only)]
        else:
            names = [name for name in jobs if not (reuse and name in self.rows)]
        self.run.measured += names
        if pool is None:
            for name in names:
                self._record(name, partial(_measured, name, jobs[name]))
        else:
            futures = {pool.submit(_measured, name, jobs[name]): name for name in names}
            for future in as_completed(futures):
                self._record(futures[future], future.result)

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
        draft.write_text(json.dumps(self.rows, indent=1))
        draft.replace(self.path)


def _matches(pattern: str, name: str) -> bool:
    """A name is words joined by slashes; every word of the pattern must be among them."""
    return set(pattern.split("/")) <= set(name.split("/"))


def _measured(name: str, job: Callable[[], Row]) -> Row:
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


def percent(share: float | None) -> str | None:
    return None if share is None else f"{share:.1%}"


def amount(value: float) -> str:
    """Three significant digits, and no exponent for large numbers."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def typical(values: Sequence[float], unit: str) -> str:
    return f"{amount(statistics.median(values))} {unit}"


def ratio(above: Sequence[float], below: Sequence[float]) -> str:
    """The median ratio of paired repeats, with the lowest and the highest."""
    ratios = [a / b for a, b in zip(above, below, strict=True)]
    spread = f" ({min(ratios):.2f}–{max(ratios):.2f})" if len(ratios) > 1 else ""
    return f"{statistics.median(ratios):.2f}×{spread}"


def repeated(repeats: int, once: Callable[[], Row]) -> Row:
    """A list per figure. Each repeat measures every contender, so that a slow spell hits them alike."""
    rounds = [once() for _ in range(repeats)]
    return {name: [each[name] for each in rounds] for name in rounds[0]}
