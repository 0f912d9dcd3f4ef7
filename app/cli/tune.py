"""`ratefield tune`: search model options on validation ratings."""

import json
from pathlib import Path
from typing import Annotated

import typer

from app.cli.experiment import ProtocolFlag, Study, with_study
from app.cli.flags import JsonFlag, with_model_options
from app.cli.output import note, print_json, print_table, progress_bar
from app.cli.preflight import check_writable, require
from core.options import ModelOptions
from core.training.measures import Objective

_SHOWN_TRIALS = 10
_OF_THE_MACHINE = {"threads", "memory_gb"}


@with_model_options
@with_study
def command(
    study: Study,
    options: ModelOptions,
    protocol: ProtocolFlag = "paper",
    output: Annotated[Path, typer.Option("--output", "-o", help="File for the best options.")] = Path("options.json"),
    objective: Annotated[Objective, typer.Option(help="What to optimize.")] = "rmse",
    trials: Annotated[int, typer.Option(min=2, max=10_000, help="Models to train.")] = 20,
    as_json: JsonFlag = False,
) -> None:
    """Search model options on validation ratings, and write the best for `train --options`.

    Options that you give are held fixed. The first trial leaves the others at their defaults.
    """
    require("optuna", "tune", "Tuning")
    check_writable(output)
    from core.experiments.tuning import tune

    experiment = study.prepare(protocol, options.seed)
    with progress_bar("Tuning") as progress:
        results = tune(experiment, options, objective, trials, progress)
    best = options.model_dump(exclude_unset=True, exclude=_OF_THE_MACHINE) | results[0].changes
    output.write_text(json.dumps(best, indent=2) + "\n")

    default = next(trial for trial in results if not trial.changes)
    if as_json:
        scores = {"objective": objective, "score": results[0].score, "default_score": default.score}
        print_json({"options": best, **scores, "trials": [trial._asdict() for trial in results]})
    else:
        rows = [
            (place, trial.score, " ".join(f"{name}={value}" for name, value in trial.changes.items()) or "the defaults")
            for place, trial in enumerate(results, start=1)
            if place <= _SHOWN_TRIALS or trial is default
        ]
        print_table(("Place", f"Validation {objective}", "Options"), rows)
    if results[0] is default:
        note("No trial beat the defaults.")
    note(f"Wrote {output}. Check it on test ratings with `evaluate --options`, and use it with `train --options`.")
