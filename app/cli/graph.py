"""`ratefield graph`: the hubs of a learnt graph, its export and its drawing."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from app.cli.flags import STORE_SETTINGS, JsonFlag, with_settings
from app.cli.output import note, print_json, print_table
from app.cli.preflight import check_writable, require
from app.settings import Settings
from core.errors import InputError
from core.experiments import graphs
from core.results import Graph, Neighbor

Side = Literal["items", "users"]
_DRAWINGS = (".png", ".svg")
_HEADINGS = {
    "presence": "Items rated by the same users",
    "item": "Items whose ratings are linked",
    "user": "Users whose ratings are linked",
}


@with_settings(*STORE_SETTINGS)
def command(
    settings: Settings,
    side: Annotated[Side, typer.Argument(help="Whose graph.")] = "items",
    graph: Annotated[
        Literal["presence", "rating"] | None,
        typer.Option(help="For items: what gets rated together, or rated alike. [presence, if the model has it]"),
    ] = None,
    sign: Annotated[graphs.Sign | None, typer.Option(help="Keep only the edges of this sign.")] = None,
    around: Annotated[str | None, typer.Option(metavar="ID", help="Show this id's neighbors, not hubs.")] = None,
    output: Annotated[
        list[Path] | None, typer.Option("--output", "-o", help="A .csv, .graphml, .png or .svg file. May be repeated.")
    ] = None,
    n: Annotated[int, typer.Option("-n", min=0, help="Hubs or neighbors to list.")] = 15,
    nodes: Annotated[
        int | None, typer.Option(min=3, max=150, help="Most nodes to draw. [30; 15 with --around]")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """List the hubs of a graph that the active model learnt, and export or draw it."""
    if side == "users" and graph == "presence":
        raise typer.BadParameter("Only items have a presence graph.", param_hint="--graph")
    for path in output or ():
        if path.suffix.lower() not in (".csv", ".graphml", *_DRAWINGS):
            raise typer.BadParameter(f"{path} must end in .csv, .graphml, .png or .svg.", param_hint="--output")
        if path.suffix.lower() in _DRAWINGS:
            require("matplotlib", "plot", "Drawing")
        check_writable(path)

    name, whole, titles, neighbors = _read(settings, side, graph, sign, around)
    center, edges = None, whole
    if around is not None:
        if around not in whole.ids:
            raise InputError(f"The active model has no ratings or events of {around!r} among its {side}.")
        center = whole.ids.index(around)
        edges = graphs.touching(whole, center)
    for path in output or ():
        if path.suffix.lower() in _DRAWINGS:
            _draw(whole, nodes or (30 if center is None else 15), center, titles, _HEADINGS[name], path)
        else:
            from app.cli.graph_files import write_edge_list, write_graphml

            (write_edge_list if path.suffix.lower() == ".csv" else write_graphml)(edges, titles, path)
        note(f"Wrote {path}.")

    listing = "hubs" if center is None else "neighbors"
    rows = graphs.hubs(whole, n) if center is None else [neighbor._asdict() for neighbor in neighbors[:n]]
    if titles:
        rows = [row | {"title": titles.get(row["id"])} for row in rows]
    positive = int((edges.weight > 0).sum())
    counts = {"edges": len(edges.weight), "positive": positive, "negative": len(edges.weight) - positive}
    if as_json:
        print_json({"graph": "presence" if name == "presence" else "rating", **counts, listing: rows})
        return
    note(f"{_HEADINGS[name]}: {counts['edges']:,} edges, {positive:,} positive and {counts['negative']:,} negative.")
    if rows:
        print_table([key.capitalize() for key in rows[0]], [list(row.values()) for row in rows])


def _read(
    settings: Settings, side: Side, wanted: str | None, sign: graphs.Sign | None, around: str | None
) -> tuple[str, Graph, dict[str, str], list[Neighbor]]:
    """The graph's name, its edges, the titles, and the neighbors of `around`; without hidden items or erased users.

    A presence edge has a weight each way. The graph gives their mean, and a neighbor the one that the service gives.
    """
    from app.serving.offline import open_active

    with open_active(settings) as active:
        name: Literal["user", "presence", "item"] = "user"
        if side != "users":
            is_presence = wanted == "presence" or (wanted is None and "presence" in active.model.graphs)
            name = "presence" if is_presence else "item"
        graph = active.model.graph(name)
        if side == "users":
            gone, titles = active.erased(graph.ids), {}
        else:
            gone = active.unlisted
            titles = {item_id: item.title for item_id, item in active.catalog.items() if item.title}
        found = [] if around is None or around in gone else active.model.neighbors(name, around, sign)
        return name, graphs.select(graph, sign, gone), titles, [each for each in found if each.id not in gone]


def _draw(whole: Graph, nodes: int, center: int | None, titles: dict[str, str], heading: str, path: Path) -> None:
    from app.plots.network import draw_graph
    from app.plots.style import save

    part = graphs.excerpt(whole, nodes, center)
    if not len(part.weight):
        raise InputError("There are no such edges to draw. A lower --l1-item or --l1-user in training keeps more.")
    subject = "the hubs" if center is None else titles.get(whole.ids[center], whole.ids[center])
    save(
        draw_graph(part, graphs.degrees(whole), titles, f"{heading}: the strongest edges around {subject}", center),
        path,
    )
