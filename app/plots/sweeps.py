"""The paper's sensitivity figures, from the rows of `core.experiments.sweeps`."""

from itertools import cycle
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from app.plots.style import COLORS
from core.experiments.sweeps import Rows

_TITLES = {
    "item_density": "Item pairs with an edge",
    "user_density": "User pairs with an edge",
    "rmse": "Test RMSE (lower is better)",
    "mae": "Test MAE (lower is better)",
    "ll": "Test log-likelihood (higher is better)",
}
_NAMES = {"pl": "PL", "cd": "CD", "field": "Field", "rsvd": "RSVD, 50 factors"}
_MARKERS = "os^Dv"


def plot_curves(rows: Rows) -> Figure:
    by_penalty = _grouped(rows, "l1")
    figure, panels = _panels([f"L1 penalty {l1:g}" for l1 in by_penalty], share=True)
    for axes, runs in zip(panels, by_penalty.values(), strict=True):
        for color, (learner, points) in zip(COLORS, _grouped(runs, "learner").items(), strict=False):
            for part, line in (("train", "--"), ("validation", "-")):
                label = f"{_NAMES[learner]}, {part}"
                axes.plot(_column(points, "pass"), _column(points, f"{part}_ll"), line, color=color, label=label)
        first = next((row["pass"] for row in runs if row["stage"] == "edges"), None)
        if first is not None:
            axes.axvline(first - 0.5, color="gray", linestyle=":", label="Edges join")
        axes.set_xlabel("Pass")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    panels[0].set_ylabel("Log pseudo-likelihood per rating")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def plot_sparsity(rows: Rows) -> Figure:
    measures = [name for name in _TITLES if name in rows[0]]
    figure, panels = _compare(rows, measures, "l1", "neighbors", "L1 penalty")
    penalties = sorted(set(_column(rows, "l1")))
    for axes, measure in zip(panels, measures, strict=True):
        if penalties[0] > 0:
            axes.set_xscale("log")
        axes.set_xticks(penalties, [f"{l1:g}" for l1 in penalties])
        axes.minorticks_off()
        if measure.endswith("density"):
            axes.yaxis.set_major_formatter(PercentFormatter(1))
            axes.set_ylim(bottom=0)
    panels[0].legend(frameon=False, title="Candidate neighbors")
    return figure


def plot_size(rows: Rows) -> Figure:
    figure, panels = _compare(rows, ["rmse", "mae", "ll"], "per_user", "method", "Training ratings per user")
    panels[0].legend(frameon=False)
    return figure


def _compare(rows: Rows, measures: list[str], across: str, by: str, label: str) -> tuple[Figure, list[Axes]]:
    """A panel per measure, with a line per value of `by`."""
    figure, panels = _panels([_TITLES[measure] for measure in measures])
    for axes, measure in zip(panels, measures, strict=True):
        for (name, points), color, marker in zip(_grouped(rows, by).items(), cycle(COLORS), cycle(_MARKERS)):
            x, y = _column(points, across), _column(points, measure)
            axes.plot(x, y, marker=marker, color=color, label=_NAMES.get(name, name))
        axes.set_xlabel(label)
    return figure, panels


def _panels(titles: list[str], share: bool = False) -> tuple[Figure, list[Axes]]:
    columns = len(titles) if len(titles) <= 3 else 2 if len(titles) == 4 else 3
    lines = -(-len(titles) // columns)
    figure = Figure(figsize=(max(4.3 * columns, 6), 3.7 * lines), layout="constrained")
    panels: list[Axes] = []
    for place, title in enumerate(titles, start=1):
        axes = figure.add_subplot(lines, columns, place, title=title, sharey=panels[0] if share and panels else None)
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
        panels.append(axes)
    return figure, panels


def _grouped(rows: Rows, key: str) -> dict[Any, Rows]:
    return {value: [row for row in rows if row[key] == value] for value in dict.fromkeys(_column(rows, key))}


def _column(rows: Rows, key: str) -> list[Any]:
    return [row[key] for row in rows]


PLOTS = {"curves": plot_curves, "sparsity": plot_sparsity, "size": plot_size}
