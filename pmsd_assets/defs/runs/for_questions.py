"""The assets that `pmsd whatif` answers from. Those that the lake lacks are computed, and stored for the next time."""

from pmsd_assets.config.study import Study
from pmsd_assets.defs.catalog import define_assets
from pmsd_assets.defs.common.freshness import Freshness
from pmsd_assets.defs.common.scope import StudyScope
from pmsd_assets.defs.common.step import Outputs
from pmsd_assets.defs.runs.direct import DirectCalls
from pmsd_assets.defs.runs.trial import tried_and_held
from pmsd_assets.lake import last_run
from pmsd_assets.lake.storage import Lake


def assets_for_a_question(study: Study, fitted_for: Study, lake: Lake, window: str, wanted: list[str]) -> Outputs:
    """Bring up only what these assets need.

    Args:
        study: The study as it is kept in the lake.
        fitted_for: The same with the forecast's assets, and with the question's own day, staff or segments.
        lake: Where the assets are stored.
        window: The question's window.
        wanted: The names of the assets.
    """
    scope = define_assets(StudyScope(fitted_for, lake, lake.cache(study.name)))
    is_the_study_s = fitted_for == study.with_forecast()
    with tried_and_held(scope, scope.steps_for(wanted), [window], save_as=study) as trial:
        of_the_study = trial.freshness
        if not is_the_study_s:
            of_the_study = define_assets(StudyScope(study.with_forecast(), lake)).freshness()
        try:
            assets = {name: trial.calls.asset(name, window) for name in wanted}
        finally:
            _store(trial.calls, of_the_study)
        if is_the_study_s:
            last_run.note_run(lake, study.name, trial.basis, trial.calls.assets)
    return assets


def _store(calls: DirectCalls, of_the_study: Freshness) -> None:
    """A question must not change what the report rests on, so what it makes with settings of its own is not kept."""
    for (name, window), outputs in calls.made.items():
        step = of_the_study.makers[name]
        if outputs[name].stamp == of_the_study.expected(step, window):
            of_the_study.note_unrecorded(step, window)
            for output, asset in outputs.items():
                calls.scope.store(output, window, asset)
    of_the_study.note_files()
