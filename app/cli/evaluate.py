"""`ratefield evaluate`: split or replay a file, train and score."""

from collections import Counter
from typing import Annotated, Any, Literal

import numpy as np
import typer

from app.cli.experiment import Study, with_study
from app.cli.flags import JsonFlag, with_model_options
from app.cli.output import note, print_json, print_table, progress_bar
from core.errors import InputError
from core.options import ListOptions, ModelOptions, Ranking

_RATING_COLUMNS = {"rmse": "RMSE", "mae": "MAE", "ll": "Log-likelihood", "calibration_error": "Calibration error"}
_LIST_COLUMNS = {"ndcg": "nDCG", "recall": "Recall", "hits_disliked": "Hits disliked", "coverage": "Coverage"}


@with_model_options
@with_study
def command(
    study: Study,
    options: ModelOptions,
    protocol: Annotated[
        Literal["paper", "time", "random", "replay"] | None,
        typer.Option(
            help="Hold out each user's latest, the latest of all, or any; or replay the end of the log. "
            "[paper; replay for events alone]"
        ),
    ] = None,
    refit: Annotated[
        bool, typer.Option("--refit", help="Learn from the validation ratings too, as train does.")
    ] = False,
    n: Annotated[int, typer.Option("-n", min=0, max=1000, help="Length of the lists to score; 0 for none.")] = 10,
    ranking: Annotated[Ranking, typer.Option(help="How those lists are ordered.")] = "energy",
    list_users: Annotated[
        int | None, typer.Option(min=1, help="Most users whose lists are scored. [all; 500 where lists are slow]")
    ] = None,
    rsvd: Annotated[
        list[int] | None, typer.Option(metavar="FACTORS", min=1, max=1000, help="Add RSVD. May be repeated.")
    ] = None,
    repeats: Annotated[
        bool, typer.Option("--repeats", help="In a replay, list and count items that the user has met before.")
    ] = False,
    earlier: Annotated[
        bool, typer.Option("--earlier", help="Replay the tenth before the last, to choose options on.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Train on one part of a file and score on another. No store is touched."""
    protocol = protocol or ("replay" if study.data[0] is None else "paper")
    if protocol == "replay":
        _refuse({"--refit": refit, "--list-users": list_users, "--rsvd": rsvd, "-n 0": not n}, protocol)
        _replay(study, options, ListOptions(n=n, ranking=ranking, repeats=repeats), earlier, as_json)
        return
    _refuse({"--repeats": repeats, "--earlier": earlier}, protocol)
    experiment = study.prepare(protocol, options.seed, refit=refit)
    with progress_bar("Training") as progress:
        figures = experiment.evaluate(options, n, ranking, list_users, progress)
    for rank in dict.fromkeys(rsvd or ()):
        note(f"Tuning RSVD with {rank} factors.")
        figures["baselines"][f"rsvd_{rank}"] = experiment.score_rsvd(rank, options.seed)
    if as_json:
        split = experiment.split
        sizes = {"users": len(split.train.users), "items": len(split.train.items)}
        sizes |= {name: len(part) for name, part in split._asdict().items()}
        print_json({**figures, "protocol": protocol, "refit": refit, "split": sizes})
    else:
        _print(figures)


def _refuse(flags: dict[str, object], protocol: str) -> None:
    for flag, given in flags.items():
        if given:
            raise typer.BadParameter(f"It has no meaning with --protocol {protocol}.", param_hint=flag)


def _replay(study: Study, options: ModelOptions, lists: ListOptions, earlier: bool, as_json: bool) -> None:
    from core.experiments.assessment import progress_of_step
    from core.experiments.replay import LEAST_MOMENTS, beside_baselines, by_engine, cut_windows, replay

    log, context = study.prepare_replay()
    windows = cut_windows(log, options.liked, earlier=earlier, repeats=lists.repeats)
    sizes = Counter(moment.group for window in windows for moment in window.moments)
    if max(sizes.values(), default=0) < LEAST_MOMENTS:
        raise InputError(
            f"The replay needs {LEAST_MOMENTS} moments at which new, returning or in-session users chose something; "
            f"the largest group has {max(sizes.values(), default=0)}. For few ratings, use --protocol random."
        )
    note(f"Protocol replay: {len(log):,} rows, and {sizes.total():,} moments in {len(windows)} windows.")
    scores: list[float] = []
    with progress_bar("Replaying") as progress:
        for step, window in enumerate(windows):
            report = progress_of_step(progress, f"Window {step + 1} of {len(windows)}", step, len(windows))
            method = by_engine(options, lists, context, study.settings.cluster, report)
            scores.extend(replay([window], method, lists.n))
    groups = beside_baselines(windows, np.array(scores), lists)
    if as_json:
        print_json({"protocol": "replay", "n": lists.n, "ranking": lists.ranking, "groups": groups})
        return
    rows = [
        (
            name.replace("_", " ").capitalize(),
            f"{group['moments']:,}",
            f"{group['ndcg']:.4f} ± {group['standard_error']:.4f}",
            group["trending"],
            group["popularity"],
        )
        for name, group in groups.items()
    ]
    print_table((f"nDCG@{lists.n} for users", "Moments", "Ratefield", "Trending", "Popularity"), rows)
    print(f"\n± is one standard error. A group with under {LEAST_MOMENTS} moments is left out.")


def _print(figures: dict[str, Any]) -> None:
    from core.experiments.assessment import FEW_PER_ITEM, FEW_PER_USER

    baselines = {
        name.replace("_", " ").capitalize().replace("Rsvd", "RSVD"): row for name, row in figures["baselines"].items()
    }
    _print_methods("Ratings", _RATING_COLUMNS, {"Ratefield": figures, **baselines})
    if lists := figures.get("lists"):
        methods = {f"Ratefield ({lists['ranking']})": lists["model"], "Popularity": lists["popularity"]}
        _print_methods(f"Top {lists['n']}", _LIST_COLUMNS, methods)
    names = {
        "light_users": f"Users with under {FEW_PER_USER} ratings",
        "rare_items": f"Items with under {FEW_PER_ITEM} ratings",
    }
    groups = [
        (
            names[name],
            f"{group['count']:,}",
            "too few" if group["calibration_error"] is None else group["calibration_error"],
        )
        for name, group in figures["groups"].items()
    ]
    print_table(("Where data is thin", "Test ratings", "Calibration error"), groups)
    print("\n± is one standard error.")
    print(f"MAE is that of the most probable rating; the median rating gives {figures['mae_median']:.4f}.")
    if lists and lists["listed_users"] < lists["test_users"]:
        print(f"Lists are those of {lists['listed_users']:,} of the {lists['test_users']:,} users. See --list-users.")
    if "log_density" in figures:
        print(f"The log-density on the normalized scale, which the paper reports, is {figures['log_density']:.4f}.")
    for kind, share in figures["density"].items():
        print(f"{share:.2%} of {kind} pairs have an edge.")
    print(f"Training took {figures['training_seconds']:.1f} s.")


def _print_methods(heading: str, columns: dict[str, str], methods: dict[str, dict[str, Any]]) -> None:
    def cell(figures: dict[str, Any], name: str) -> object:
        error = figures.get("standard_errors", {}).get(name)
        return figures.get(name) if error is None else f"{figures[name]:.4f} ± {error:.4f}"

    rows = [(method, *(cell(figures, name) for name in columns)) for method, figures in methods.items()]
    print_table((heading, *columns.values()), rows)
    print()
