"""The discrete-event model, its log and its validation, and the hybrid runs."""

from collections.abc import Mapping
from typing import Any

from pandas import DataFrame

from pmsd_assets.config.log import LogSettings
from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.defs.stages import whatif
from pmsd_assets.defs.step import step
from pmsd_assets.des import runs, tables
from pmsd_assets.des.hybrid import Coupling
from pmsd_assets.lake.parts import Parted
from pmsd_assets.lake.storage import Artefact
from pmsd_assets.sdlog.direct import read_clean_log

_MODEL = ("des.arrivals", "des.flow", "des.activities", "des.pools", "variables.organisation_column")


def has_des(study: Study) -> bool:
    return study.des is not None


def _real_log(clean_log: Parted, study: Study) -> DataFrame | None:
    return clean_log.table if study.log.kind == "events" else None


def _model_of(assets: Mapping[str, Any]) -> Any:
    return tables.from_tables({name: assets[name].table for name in tables.NAMES})


def held_out_log(study: Study) -> DataFrame | None:
    """The study's test log, read and cleaned like its own."""
    if not (study.des and study.des.test_log):
        return None
    settings = LogSettings(
        **study.log.model_dump() | study.des.test_log.model_dump(exclude_none=True) | {"kind": "events"}
    )
    return read_clean_log(study.model_copy(update={"log": settings}))[0]


@step(
    "des",
    also={
        "des_flow": "What follows after each history of steps.",
        "des_times": "The distributions of each activity's work, and of the delays before it.",
        "des_pools": "The pools of resources and their queues.",
        "des_calendars": "Arrivals, staff and the pace of delays through the week.",
    },
    per_window=False,
    screens=True,
    applies=has_des,
    settings=_MODEL,
)
def des_model(clean_log: Parted, study: Study) -> tuple[Artefact | DataFrame, ...]:
    """The discrete-event model's activities, and who does them."""
    model = runs.study_model(_real_log(clean_log, study), study)
    first, *others = tables.to_tables(model)
    return Artefact(first, facts={"shown": {"fallback": " ".join(model.notes)} if model.notes else {}}), *others


@step(
    "des",
    per_window=False,
    applies=has_des,
    settings=("des.seed", "des.cases", "des.horizon", "des.start", "des.from_open_cases", "whatif.today"),
    also_reads=tables.NAMES,
)
def des_log(assets: Mapping[str, Any], clean_log: Parted, study: Study) -> DataFrame:
    """A simulated event log."""
    return runs.simulated_log(_model_of(assets), _real_log(clean_log, study), study)


@step(
    "des",
    per_window=False,
    applies=has_des,
    settings=("des.seed", "des.test_log", "validation", "variables.organisation_column"),
    files=lambda study: [study.des.test_log.path] if study.des and study.des.test_log else [],
)
def des_validation(clean_log: DataFrame, study: Study) -> DataFrame:
    """Distances from held-out cases to those of a model that was discovered without them."""
    return runs.validation(clean_log, held_out_log(study), study)


@step(
    "des",
    also={"hybrid_interface": "The factors that the system dynamics model set on the detailed one, per period."},
    applies=lambda study: bool(study.des and study.des.hybrid),
    settings=("des.seed", "des.hybrid", "whatif", "scenarios"),
    files=whatif.scenario_files,
    also_reads=(*tables.NAMES, *whatif.RUNNER_INPUTS),
)
def hybrid_kpis(
    assets: Mapping[str, Any], clean_log: DataFrame, window: Window, study: Study
) -> tuple[DataFrame, DataFrame]:
    """Results per period of the detailed model alone, and coupled with a scenario, with bands."""
    assert study.des and study.des.hybrid
    replicated = study.model_copy(update={"whatif": study.whatif.model_copy(update={"runs": study.des.hybrid.runs})})
    runner, calendar = whatif.runner(assets, window, replicated), assets["work_calendar"].table
    return Coupling(_model_of(assets), runner, clean_log, calendar, study.des, study.des.hybrid).results()
