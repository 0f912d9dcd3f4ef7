"""From stored ratings to a published version: the same way for `ratefield train` and for jobs."""

from collections.abc import Callable

from app.store.jobs import Job
from app.store.snapshot import read_snapshot
from app.store.versions import Version
from app.training.gate import NOT_FINITE, find_rejection
from app.training.registry import Registry
from core.errors import InputError
from core.options import ModelOptions


def train_version(
    registry: Registry,
    options: ModelOptions,
    *,
    warm: bool = False,
    job: Job | None = None,
    progress: Callable[[str, float], None] = lambda stage, fraction: None,
) -> Version:
    """Only a job's model has to pass the quality gate."""
    progress("reading ratings", 0.01)
    began = registry.begin()
    snapshot = read_snapshot(registry.database)
    progress("loading the engine", 0.03)
    from core.training.fit import fit  # after the snapshot, so that an empty store is reported at once

    active = registry.load_active() if warm or job else None
    # A warm start would carry over what was learnt from erased users.
    previous = active.model if warm and active and not active.knows_erased(snapshot.revisions) else None
    model = fit(
        snapshot.ratings,
        options,
        context=snapshot.context,
        previous=previous,
        cluster=registry.settings.cluster,
        progress=lambda stage, fraction: progress(stage, round(0.05 + 0.9 * fraction, 3)),
    )
    progress("publishing", 0.95)
    rejection = find_rejection(model, snapshot, active, force=job is None or job.force)
    if rejection and job is None:
        raise InputError(NOT_FINITE)
    return registry.publish(model, snapshot, options, job, rejection, began)
