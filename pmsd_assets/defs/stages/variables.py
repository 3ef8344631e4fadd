"""From the clean log to the variables of each window."""

from collections.abc import Mapping

from pandas import DataFrame, Timestamp

from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.defs import periodic
from pmsd_assets.defs.stages.log import has_events
from pmsd_assets.defs.stamps import code_digest, digest
from pmsd_assets.defs.step import step
from pmsd_assets.discovery import fitting
from pmsd_assets.lake.parts import Cache, Parted
from pmsd_assets.lake.storage import Artefact, Stored
from pmsd_assets.process.periods import Log
from pmsd_assets.sd import importing
from pmsd_assets.sdlog import model_table as modelling
from pmsd_assets.sdlog import table
from pmsd_assets.sdlog import window_selection as selection

# Roles that shape a model are learnt before the holdout.
_SETTINGS = ("variables", "model.level", "validation")


def _external_files(study: Study) -> list[str]:
    return [series.path for series in study.variables.external]


@step("variables", screens=True, applies=has_events, settings=_SETTINGS, files=_external_files)
def sd_log(
    clean_log: Parted,
    work_calendar: DataFrame,
    window: Window,
    study: Study,
    cache: Cache,
    previous: Mapping[str, Stored],
) -> Artefact:
    """The process variables of every step."""
    log, old = periodic.log_of(clean_log, study, cache), previous.get("sd_log")
    basis = digest(code_digest(), study.variables, study.levels)
    periods = {part.key: part.facts["first"] for part in clean_log.parts}
    if old and old.facts.get("basis") == basis:
        known = old.facts["periods"]
        changed = [Timestamp((known | periods)[key]) for key in known.keys() ^ periods.keys()]
        steps = table.renewed_sd_log(old.table, min(changed, default=log.last), log, work_calendar, window, study)
    else:
        steps = table.sd_log(log.events, work_calendar, window, study)
    shown = {"changed steps": table.changed_steps(old.table, steps) if old else "all"}
    return Artefact(steps, facts={"basis": basis, "periods": periods, "shown": shown})


@step(
    "variables",
    name="sd_log",
    screens=True,
    applies=lambda study: not has_events(study),
    settings=_SETTINGS,
    files=_external_files,
)
def given_sd_log(raw_log: DataFrame, window: Window, study: Study) -> DataFrame:
    """The study's own SD-log, typed and checked."""
    return table.given_sd_log(raw_log, window, study)


@step("variables", applies=lambda study: bool(study.levels), settings=_SETTINGS)
def handovers(clean_log: DataFrame, window: Window, study: Study) -> DataFrame:
    """Cases passed from one part to another, per step and level."""
    return table.handovers(clean_log, window, study)


@step(
    "variables", screens=True, settings=("model",), files=lambda study: [study.model.file] if study.model.file else []
)
def model_table(sd_log: DataFrame, clean_log: Log | None, window: Window, study: Study) -> DataFrame:
    """The active steps that the model sees, split into start-up, training and holdout."""
    steps = modelling.model_table(sd_log, clean_log, window, study)
    fitting.check_model_settings(steps, study)
    if study.model.file:
        importing.imported_equations(steps, study)
    return steps


@step("variables", applies=has_events)
def cohorts(model_table: DataFrame, clean_log: Log, window: Window, study: Study) -> DataFrame:
    """Cases by the steps in which they enter and leave each stock."""
    return modelling.cohorts(model_table, clean_log, window, study)


@step("variables")
def window_profile(model_table: DataFrame) -> DataFrame:
    """Stability, closest distribution and forecast error of each variable."""
    return selection.window_profile(model_table)
