"""Trains a model: once with ratings held out, to calibrate and choose settings, then briefly again on all of them."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from core.compute.resources import available_threads
from core.compute.threads import Threads
from core.data.context import Context
from core.data.histories import Dataset
from core.data.ratings import Ratings
from core.errors import InputError
from core.latent.features import FEATURES
from core.model import Holdout, Model
from core.options import ModelOptions
from core.ranking.presence import PresenceSettings, fit_presence
from core.ranking.selection import choose_presence
from core.scoring.parameters import Parameters
from core.training import holdout
from core.training.assembly import absorb, assemble
from core.training.calibration import uncalibrated
from core.training.memory import within_memory
from core.training.plan import Plan, make_plan
from core.training.progress import Progress
from core.training.stage import Earlier, Effort, Stage
from core.training.validation import validate
from core.training.warm import WarmStart, warm_start
from core.workers import Workers

_DEFAULT_OPTIONS, _NO_CONTEXT = ModelOptions(), Context()
_UNGUIDED_PASSES = 6  # without held-out ratings to say when to stop
_NEARLY_ALL = 0.94  # of the ratings: the edges found on so many will do for all
_NO_FIGURES: dict[str, Any] = {"validation": None, "baselines": {}, "calibration": []}


def fit(
    ratings: Ratings,
    options: ModelOptions = _DEFAULT_OPTIONS,
    *,
    context: Context = _NO_CONTEXT,
    validation: Ratings | None = None,
    refit: bool = False,
    previous: Model | None = None,
    cluster: str | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> Model:
    """Learn a model of `ratings`.

    Given `validation` ratings steer training in place of a holdout, and are learnt from only with `refit`. A `previous`
    model is a start where it suits. `progress` gets the stage and the share done, and may raise to cancel.
    """
    if not len(ratings):
        raise InputError("There are no ratings to train on. Import or post some first.")
    if validation is not None and validation.scale != ratings.scale:
        raise InputError(f"The validation ratings are on the scale {validation.scale}, the others on {ratings.scale}.")
    known = Dataset.of(ratings)
    data = Dataset.of(ratings.joined(validation)) if validation is not None and refit else known
    plan = within_memory(data, make_plan(data, options, context))
    with (
        threadpool_limits(1),
        Threads(options.threads or available_threads()) as threads,
        _workers(cluster, threads) as workers,
    ):
        run = _Run(data, plan, workers, Progress(progress))
        start = warm_start(previous, data, options) if previous and validation is None else None
        return run.warm(start) if start else run.cold(known, validation)


@contextmanager
def _workers(cluster: str | None, threads: Threads) -> Iterator[Workers]:
    if cluster is None:
        yield Workers(threads)
    else:
        from core.cluster import connect

        with connect(cluster, threads) as workers:
            yield workers


class _Run:
    def __init__(self, data: Dataset, plan: Plan, workers: Workers, progress: Progress) -> None:
        self.data, self.plan, self.workers, self.threads, self.progress = data, plan, workers, workers.threads, progress
        self.random = np.random.default_rng(plan.options.seed)
        self.holdout: Holdout | None = None

    def cold(self, known: Dataset, given: Ratings | None) -> Model:
        data, plan = self.data, self.plan
        held = given
        # Calibration needs many users, and ratings given from one short period come from few.
        if given is None or (plan.hybrid and known is not data and 2 * len(np.unique(given.user)) < len(data.users)):
            rows = holdout.latest_ratings(known, self.random)
            if rows.sum() >= holdout.LEAST:
                latest = known.ratings.take(rows)
                known, held = known.where(~rows), given.joined(latest) if given else latest
        held = held or None
        passes = plan.passes if held or plan.options.passes is not None else min(plan.passes, _UNGUIDED_PASSES)
        stage = self._stage(known, None, Effort(plan.factor_passes, plan.bias_rounds, passes), held, until=0.6)
        presence = self._presence_settings(stage, given or held)
        calibration = uncalibrated(FEATURES * plan.hybrid, len(data.scale.levels))
        parameters, figures = assemble(stage, calibration, presence), _NO_FIGURES
        report: dict[str, Any] = {
            "warm": False,
            "changed_since_cold": 0,
            "curve": stage.curve,
            "edge_passes": stage.edge_passes,
        }
        if held:
            calibration, expected, figures = validate(parameters, known, held, plan, plan.hybrid, self.threads)
            parameters = parameters._replace(scorer=parameters.scorer._replace(calibration=calibration))
            self.holdout = Holdout(held, expected)
        if known is not data:
            del stage
            few_held = len(known) > _NEARLY_ALL * len(data)
            # The hybrid's edges are at their best after very few passes, and one more can undo what they gained.
            more_passes = 0 if plan.hybrid else min(report["edge_passes"], 1 if few_held else 2)
            effort = Effort(
                factor_passes=3, bias_rounds=plan.bias_rounds // 2, edge_passes=more_passes, new_edges=not few_held
            )
            stage = self._stage(data, Earlier(parameters, known), effort, None, until=0.85)
            parameters = assemble(stage, calibration, presence)
        return self._model(parameters, presence, report | figures)

    def warm(self, start: WarmStart) -> Model:
        data, earlier = self.data, start.model
        rows = holdout.some_fresh_ratings(data, start.fresh, self.random)
        known, passes = data.where(~rows) if rows.any() else data, earlier.report["settings"]["edge_passes"]
        if factors := earlier.parameters.factors:  # the default rank follows the data, which has grown
            self.plan = self.plan._replace(rank=factors.items.mean.shape[1] - 2)
        linked = bool(self.plan.context.item_links or self.plan.context.user_links)
        effort = Effort(1, 1, min(passes, 1) if linked or not factors else 0)
        stage = self._stage(known, Earlier(earlier.parameters, earlier.data), effort, None, 0.7)
        chosen = earlier.report["settings"].get("presence", {})
        presence = PresenceSettings(**{name: math.inf if value is None else value for name, value in chosen.items()})
        parameters = assemble(stage, earlier.parameters.scorer.calibration, presence)
        figures = {name: earlier.report[name] for name in _NO_FIGURES} | {"figures_inherited": True}
        if known is not data:
            held = data.ratings.take(rows)
            _, expected, figures = validate(parameters, known, held, self.plan, False, self.threads)
            self.holdout = Holdout(held, expected)
            parameters = absorb(parameters, data, rows, self.plan, self.threads)
        report = {
            "warm": True,
            "changed_since_cold": start.changed,
            "curve": earlier.report["curve"],
            "edge_passes": passes,
        }
        return self._model(parameters, presence, report | figures)

    def _stage(
        self, data: Dataset, earlier: Earlier | None, effort: Effort, held: Ratings | None, until: float
    ) -> Stage:
        steps = effort.factor_passes * self.plan.hybrid + effort.bias_rounds + min(effort.edge_passes, 15)
        stage = Stage(data, self.plan, earlier, self.workers)
        stage.run(effort, held, self.progress.steps(steps, until))
        return stage

    def _presence_settings(self, stage: Stage, held: Ratings | None) -> PresenceSettings:
        known, options = stage.data, self.plan.options
        if not (self.plan.hybrid and options.presence):
            return PresenceSettings(memory=math.inf)
        user = item = np.empty(0, np.int32)
        if held:
            user, item = known.locate(held)
            useful = (user >= 0) & (item >= 0) & (known.scale.level_of(held.value) >= self.plan.liked_level)
            user, item = user[useful], item[useful]
        ordered = options.recency and holdout.is_ordered(known)
        return choose_presence(known, stage.popularity, user, item, ordered, options.seed, self.threads)

    def _model(self, parameters: Parameters, presence: PresenceSettings, report: dict[str, Any]) -> Model:
        data, plan = self.data, self.plan
        settings = {"edge_passes": report.pop("edge_passes"), "l1": plan.l1, "l2": plan.l2, "neighbors": plan.neighbors}
        settings["liked_power"] = parameters.ranker.liked_power
        if plan.hybrid:
            settings["rank"] = plan.rank
        if plan.hybrid and plan.options.presence:
            self.progress.at("presence", 0.9)
            edges = fit_presence(data, presence, plan.options.seed, self.threads)
            parameters = parameters._replace(ranker=parameters.ranker._replace(presence=edges))
            settings["presence"] = {
                name: value if math.isfinite(value) else None for name, value in presence._asdict().items()
            }
        edges_of = {"item": parameters.scorer.item_edges, "user": parameters.scorer.user_edges}
        sizes = {"ratings": len(data), "users": len(data.users), "items": len(data.items)}
        density = {kind: edges_of[kind].density for kind in plan.l1}
        report = {**sizes, "settings": settings, "density": density, **report, **self.workers.report()}
        model = Model(plan.options, data.scale, data.users, data.items, parameters, report)
        model.holdout = self.holdout
        self.progress.at("done", 1.0)
        return model
