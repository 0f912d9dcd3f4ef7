"""A drawing of a small graph in which every label can be read."""

import math
import textwrap
from collections.abc import Mapping
from typing import Literal

import networkx as nx
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from app.plots.style import BLUE, ORANGE
from core.compute.arrays import Doubles, Longs
from core.results import Graph

_CELL = np.array([1.75, 1.0])  # inches for a node and its label
_LINES: dict[bool, tuple[str, Literal["solid", "dashed"], str]] = {
    True: (BLUE, "solid", "Positive edge"),
    False: (ORANGE, "dashed", "Negative edge"),
}


def draw_graph(graph: Graph, degree: Longs, titles: Mapping[str, str], heading: str, center: int | None) -> Figure:
    """`degree` is that of each node in the whole graph, of which `graph` is an excerpt."""
    network = nx.Graph(zip(graph.source.tolist(), graph.target.tolist(), strict=True))
    nodes = list(network)
    places = _lay_out(network)
    place_of = dict(zip(nodes, places, strict=True))
    low, high = places.min(axis=0) - _CELL * 0.6, places.max(axis=0) + _CELL * 0.6
    figure = Figure(figsize=(max(high[0] - low[0], 8), high[1] - low[1] + 0.9), layout="constrained")
    axes = figure.add_subplot(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set_axis_off()
    axes.set_title(_wrapped(heading, 80), parse_math=False)

    widths = 0.7 + 2.3 * np.abs(graph.weight) / np.abs(graph.weight).max()
    for source, target, weight, width in zip(graph.source, graph.target, graph.weight, widths, strict=True):
        color, dashes, _ = _LINES[bool(weight > 0)]
        # On a lattice, a straight edge would seem to end at every node that it passes through.
        arc = FancyArrowPatch(place_of[source], place_of[target], arrowstyle="-", connectionstyle="arc3,rad=0.16")
        arc.set(color=color, linestyle=dashes, linewidth=width, alpha=0.55)
        axes.add_patch(arc)
    areas = 40 + 380 * (degree[nodes] - degree[nodes].min()) / max(np.ptp(degree[nodes]), 1)
    fills = ["#f0c419" if node == center else "#dde3ea" for node in nodes]
    axes.scatter(places[:, 0], places[:, 1], s=areas, c=fills, edgecolors="#33404d", zorder=3)
    backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.8}
    for node, area in zip(nodes, areas, strict=True):
        label = _wrapped(titles.get(graph.ids[node], graph.ids[node]), 22)
        text = axes.annotate(label, place_of[node], (0, -3 - math.sqrt(area) / 2), textcoords="offset points")
        text.set(ha="center", va="top", fontsize=8.5, bbox=backing, zorder=4, parse_math=False)

    shown = [line for positive, line in _LINES.items() if ((graph.weight > 0) == positive).any()]
    keys = [Line2D([], [], color=color, linestyle=dashes, label=name) for color, dashes, name in shown]
    keys.append(Line2D([], [], marker="o", linestyle="", mfc="#dde3ea", mec="#33404d", label="Larger: more edges"))
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    return figure


def _wrapped(text: str, width: int) -> str:
    """Without control characters, which SVG cannot hold."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    return textwrap.fill(printable, width, max_lines=3, placeholder="…")


def _lay_out(network: nx.Graph) -> Doubles:
    """Keep joined nodes near each other, then give each a cell of a staggered lattice, so that no labels overlap."""
    nodes = list(network)
    hops = nx.floyd_warshall_numpy(network, nodes)
    hops = np.minimum(hops, hops[np.isfinite(hops)].max() + 1)  # separate parts sit just out of reach
    distances = {node: dict(zip(nodes, row, strict=True)) for node, row in zip(nodes, hops, strict=True)}
    wanted = np.array(list(nx.kamada_kawai_layout(network, dist=distances).values()))
    columns = math.ceil(math.sqrt(1.2 * len(nodes)))
    lines = math.ceil(1.6 * len(nodes) / columns)
    cells = np.array([(column + line % 2 / 2, line) for line in range(lines) for column in range(columns)])
    wanted = (wanted - wanted.min(axis=0)) / (np.ptp(wanted, axis=0) + 1e-9) * cells.max(axis=0)
    return np.asarray(cells[linear_sum_assignment(cdist(wanted, cells, "sqeuclidean"))[1]] * _CELL)
