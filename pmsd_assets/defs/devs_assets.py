"""The Fuzzy-DEVS model, its runs and its validation."""

from collections.abc import Iterator, Mapping

import dagster as dg
import pandas as pd

from pmsd_assets.config.devs_settings import DevsSettings
from pmsd_assets.defs.common.expectations import Verdict, expect, validated
from pmsd_assets.defs.common.scope import StudyScope
from pmsd_assets.devs import atomic_models, coupled_run, documents, variant_scores
from pmsd_assets.errors import listed
from pmsd_assets.ingest.writing import xes_text
from pmsd_assets.lake.event_parts import read_event_log
from pmsd_assets.lake.storage import Artefact
from pmsd_assets.report import devs_views
from pmsd_assets.whatif.stacking import file_stems

_MODEL = ("transition_system", "devs_regions", "devs_states", "devs_model", "devs_histories", "devs_steps")


def _stems(settings: DevsSettings) -> dict[str, str]:
    return file_stems([document.name for document in settings.documents], "document")


def _model_of(assets: Mapping[str, Artefact]) -> atomic_models.Mined:
    return atomic_models.Mined(*(assets[name].table for name in _MODEL))


def _guideline(guidelines: pd.DataFrame, number: int, most: float, fault: str) -> Verdict:
    """No document breaks the guideline in more than this share of its events, rows or values."""
    rows = guidelines[guidelines["guideline"] == number]
    rule = expect("ColumnValuesToBeBetween", column="share", min_value=0, max_value=most)
    return validated(rows, [rule], f"In {listed(rows.loc[rows['share'] > most, 'document'])}, {fault}")


def document_assets(scope: StudyScope) -> Iterator[dg.AssetsDefinition]:
    settings = scope.study.devs or DevsSettings()

    @dg.multi_asset(
        **scope.assets(
            "devs",
            per_window=False,
            devs_events="The documents' events at the chosen level; beside it, each document as XES.",
            devs_values="Each document's value hierarchy, with the private values and their inputs.",
            devs_guidelines="How far each document breaks the guidelines for event data.",
        )
    )
    @scope.stamped(
        settings=[settings.documents, settings.inputs],
        files=[document.log.path for document in settings.documents if document.log],
        finds_bad_input=True,
    )
    def devs_events(clean_log: pd.DataFrame) -> tuple[Artefact, pd.DataFrame, pd.DataFrame]:
        events, values, guidelines = documents.read_documents(
            clean_log, settings, lambda log: read_event_log(log).table
        )
        files = {}
        for name, stem in _stems(settings).items():
            of_document = events[events["document"] == name]
            files[f"{stem}.xes"] = xes_text(of_document)
        return Artefact(events, files), values, guidelines

    of_guidelines = scope.check_of(devs_events, "devs_guidelines")

    @dg.asset_check(**of_guidelines)
    @scope.recorded
    def precise_times(devs_guidelines: pd.DataFrame) -> Verdict:
        """Guideline 4: most events have a time of day."""
        return _guideline(devs_guidelines, 4, 0.5, "most events have only a date, so stages are whole days.")

    @dg.asset_check(**of_guidelines)
    @scope.recorded
    def ordered_events(devs_guidelines: pd.DataFrame) -> Verdict:
        """Guideline 6: at most a tenth of the events have the same times as another of their case."""
        fault = "many events of a case share their times, so the file's order decides."
        return _guideline(devs_guidelines, 6, 0.1, fault)

    @dg.asset_check(**of_guidelines)
    @scope.recorded
    def sound_rows(devs_guidelines: pd.DataFrame) -> Verdict:
        """Guideline 8: every row of a document's own file can be used."""
        return _guideline(devs_guidelines, 8, 0, "some rows cannot be used. Correct them.")

    @dg.asset_check(**of_guidelines)
    @scope.recorded
    def consistent_values(devs_guidelines: pd.DataFrame) -> Verdict:
        """Guideline 14: a value has one spelling and one parent."""
        fault = "a value has two spellings or two parents. See devs_values, and unify them."
        return _guideline(devs_guidelines, 14, 0, fault)

    @dg.asset_check(**of_guidelines)
    @scope.recorded
    def start_and_finish(devs_guidelines: pd.DataFrame) -> Verdict:
        """Guideline 15: most events have a start and a finish."""
        fault = "most events have one time. Keep devs.stage at elapsed, or stages take no time."
        return _guideline(devs_guidelines, 15, 0.5, fault)

    @dg.asset_check(**of_guidelines)
    @scope.recorded
    def sorted_by_instance(devs_guidelines: pd.DataFrame) -> Verdict:
        """Guideline 16: a document's own file is ordered by case, and then by start."""
        fault = "rows are not in that order. PMSD sorts them; check that the times are right."
        return _guideline(devs_guidelines, 16, 0, fault)

    yield devs_events
    yield from (precise_times, ordered_events, sound_rows, consistent_values, start_and_finish, sorted_by_instance)


def devs_assets(scope: StudyScope) -> Iterator[dg.AssetsDefinition]:
    settings = scope.study.devs or DevsSettings()

    @dg.multi_asset(
        **scope.assets(
            "devs",
            per_window=False,
            devs_model="The transitions of the atomic models, with their possibilities; beside it, the diagrams.",
            transition_system="Each document's transition system.",
            devs_regions="Its minimal regions.",
            devs_states="The states of the atomic models, with their time advance.",
            devs_histories="How often runs of transitions occur, for the predictive method.",
            devs_steps="The real cases' steps through the models, from which sampled cases draw.",
            devs_couplings="The fuzzy couplings, by state.",
        )
    )
    @scope.stamped(settings=[settings], finds_bad_input=True)
    def devs_model(devs_events: pd.DataFrame, devs_values: pd.DataFrame) -> tuple[Artefact | pd.DataFrame, ...]:
        model = atomic_models.mine(devs_events, devs_values, settings)
        couplings = atomic_models.couplings(model, settings)
        files = {"coupled.svg": devs_views.coupled_svg(list(_stems(settings)), couplings)}
        for name, stem in _stems(settings).items():
            states, transitions = (table[table["document"] == name] for table in (model.states, model.transitions))
            files[f"{stem}.svg"] = devs_views.atomic_svg(states, transitions)
        tables = model.system, model.regions, model.states, model.histories, model.steps
        return Artefact(model.transitions, files), *tables, couplings

    yield devs_model
    options = scope.asset("devs", per_window=False) | {"ins": scope.ins(_MODEL)}

    @dg.asset(**options)
    @scope.stamped()
    def devs_trace(**model: Artefact) -> pd.DataFrame:
        """The mainstream: the coupled model's run along the greatest possibilities."""
        return coupled_run.mainstream(_model_of(model), settings, settings.prediction.condition)

    @dg.asset(**options)
    @scope.stamped()
    def devs_log(devs_events: pd.DataFrame, **model: Artefact) -> Artefact:
        """An event log of sampled cases; beside it, the same as XES."""
        starts = variant_scores.case_starts(devs_events, settings)
        log = coupled_run.Sampler(_model_of(model), settings).log(settings.prediction.condition, starts)
        return Artefact(log, {"log.xes": xes_text(log)})

    @dg.asset(**options)
    @scope.stamped()
    def devs_validation(devs_events: pd.DataFrame, devs_values: pd.DataFrame, **model: Artefact) -> pd.DataFrame:
        """The model, its approximation and its predictive variants, against real and held-out cases."""
        return variant_scores.validation(devs_events, devs_values, _model_of(model), settings)

    yield from (devs_trace, devs_log, devs_validation)
