"""`ratefield evaluate`: split a file, train and score."""

from typing import Annotated, Any

import typer

from app.cli.experiment import Study, with_study
from app.cli.flags import JsonFlag, with_model_options
from app.cli.output import note, print_json, print_table, progress_bar
from core.options import ModelOptions, Ranking

_RATING_COLUMNS = {"rmse": "RMSE", "mae": "MAE", "ll": "Log-likelihood", "calibration_error": "Calibration error"}
_LIST_COLUMNS = {"ndcg": "nDCG", "recall": "Recall", "hits_disliked": "Hits disliked", "coverage": "Coverage"}


@with_model_options
@with_study
def command(
    study: Study,
    options: ModelOptions,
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
    as_json: JsonFlag = False,
) -> None:
    """Split a file of ratings, train on one part and score on another. No store is touched."""
    experiment = study.prepare(options.seed, refit=refit)
    with progress_bar("Training") as progress:
        figures = experiment.evaluate(options, n, ranking, list_users, progress)
    for rank in dict.fromkeys(rsvd or ()):
        note(f"Tuning RSVD with {rank} factors.")
        figures["baselines"][f"rsvd_{rank}"] = experiment.score_rsvd(rank, options.seed)
    if as_json:
        split = experiment.split
        sizes = {"users": len(split.train.users), "items": len(split.train.items)}
        sizes |= {name: len(part) for name, part in split._asdict().items()}
        print_json({**figures, "protocol": study.protocol, "refit": refit, "split": sizes})
    else:
        _print(figures)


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
