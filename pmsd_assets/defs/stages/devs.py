"""The Fuzzy-DEVS model, its runs and its validation."""

from collections.abc import Mapping
from typing import Any

from pandas import DataFrame

from pmsd_assets.config.devs import DevsSettings
from pmsd_assets.config.study import Study
from pmsd_assets.defs.step import step
from pmsd_assets.devs import documents, mining, simulator, validation
from pmsd_assets.ingest.writing import xes_text
from pmsd_assets.lake.storage import Artefact
from pmsd_assets.report import devs_views
from pmsd_assets.whatif.tables import file_stems

_MODEL = ("transition_system", "devs_regions", "devs_states", "devs_model", "devs_histories")


def has_devs(study: Study) -> bool:
    return study.devs is not None


def _settings(study: Study) -> DevsSettings:
    return study.devs or DevsSettings()


def _stems(study: Study) -> dict[str, str]:
    return file_stems([document.name for document in _settings(study).documents], "document")


def _model_of(assets: Mapping[str, Any]) -> mining.Mined:
    return mining.Mined(*(assets[name].table for name in _MODEL))


@step(
    "devs",
    also={
        "devs_values": "Each document's value hierarchy, with the private values and their inputs.",
        "devs_guidelines": "How far each document breaks the guidelines for event data.",
    },
    per_window=False,
    screens=True,
    applies=has_devs,
    settings=("devs.documents", "devs.inputs"),
    files=lambda study: [document.log.path for document in _settings(study).documents if document.log],
)
def devs_events(clean_log: DataFrame, study: Study) -> tuple[Artefact, DataFrame, DataFrame]:
    """The documents' events at the chosen level; beside it, each document as XES."""
    events, values, guidelines = documents.read_documents(clean_log, _settings(study))
    files = {f"{stem}.xes": xes_text(events[events["document"] == name]) for name, stem in _stems(study).items()}
    return Artefact(events, files), values, guidelines


@step(
    "devs",
    also={
        "transition_system": "Each document's transition system.",
        "devs_regions": "Its minimal regions.",
        "devs_states": "The states of the atomic models, with their time advance.",
        "devs_histories": "How often runs of transitions occur, for the predictive method.",
        "devs_couplings": "The fuzzy couplings, by state.",
    },
    per_window=False,
    screens=True,
    applies=has_devs,
    settings=("devs",),
)
def devs_model(devs_events: DataFrame, devs_values: DataFrame, study: Study) -> tuple[Artefact | DataFrame, ...]:
    """The transitions of the atomic models, with their possibilities; beside it, the diagrams."""
    model = mining.mine(devs_events, devs_values, _settings(study))
    couplings = mining.couplings(model, _settings(study))
    files = {"coupled.svg": devs_views.coupled_svg(list(_stems(study)), couplings)}
    for name, stem in _stems(study).items():
        files[f"{stem}.svg"] = devs_views.atomic_svg(
            *(own[own["document"] == name] for own in (model.states, model.transitions))
        )
    return Artefact(model.transitions, files), model.system, model.regions, model.states, model.histories, couplings


@step("devs", per_window=False, applies=has_devs, also_reads=_MODEL)
def devs_trace(assets: Mapping[str, Any], study: Study) -> DataFrame:
    """The mainstream: the coupled model's run along the greatest possibilities."""
    return simulator.mainstream(_model_of(assets), _settings(study), _settings(study).prediction.condition)


@step("devs", per_window=False, applies=has_devs, also_reads=_MODEL)
def devs_log(assets: Mapping[str, Any], devs_events: DataFrame, study: Study) -> Artefact:
    """An event log of sampled cases; beside it, the same as XES."""
    settings = _settings(study)
    starts = validation.case_starts(devs_events, settings)
    log = simulator.sampled_log(_model_of(assets), settings, settings.prediction.condition, starts)
    return Artefact(log, {"log.xes": xes_text(log)})


@step("devs", per_window=False, applies=has_devs, also_reads=_MODEL)
def devs_validation(
    assets: Mapping[str, Any], devs_events: DataFrame, devs_values: DataFrame, study: Study
) -> DataFrame:
    """The model, its approximation and its predictive variants, against the real log."""
    return validation.validation(devs_events, devs_values, _model_of(assets), _settings(study))
