"""From the drops to the clean log."""

from collections.abc import Iterator
from dataclasses import replace

import dagster as dg
import pandas as pd

from pmsd_assets.config import limits
from pmsd_assets.defs.common.expectations import Verdict, expect, ruled, validated
from pmsd_assets.defs.common.scope import StudyScope
from pmsd_assets.des import runs
from pmsd_assets.findings.listing import messages, series_findings, unsettled
from pmsd_assets.ingest.overlap import dispute_warning
from pmsd_assets.ingest.reading import raw_log_of
from pmsd_assets.lake import clean_parts, drop_parts, event_parts
from pmsd_assets.lake.code_version import module_version
from pmsd_assets.lake.export_findings import findings_of
from pmsd_assets.lake.parts import Parted
from pmsd_assets.lake.stamps import digest
from pmsd_assets.lake.studies import DROPS
from pmsd_assets.process import insights as mining
from pmsd_assets.process.cleaning import cut_off_warning
from pmsd_assets.process.overview import overview
from pmsd_assets.process.soundness import REQUIRED, doubted_events, unnamed_work
from pmsd_assets.sdlog.series import ready_sd_log


def _doubted(scope: StudyScope, event_log: Parted) -> pd.DataFrame:
    return scope.log(event_log).summaries(doubted_events, unnamed_work)[0]


def raw_log_assets(scope: StudyScope) -> Iterator[dg.AssetsDefinition]:
    study = scope.study
    options = scope.asset("log", per_window=False) | {"deps": [scope.key(DROPS)]}

    if study.des and study.log.kind == "simulated":
        unread = {"from_open_cases", "test_log", "hybrid", "second_opinion", "second_opinion_runs"}
        simulation = study.des.model_dump(exclude=unread)

        @dg.asset(**options)
        @scope.stamped(settings=[study.log, simulation], finds_bad_input=True)
        def raw_log() -> Parted:
            """The log of the model that the study describes."""

            def simulated() -> pd.DataFrame:
                return raw_log_of(runs.simulated_log(runs.study_model(None, study), None, study))

            key = digest(module_version(runs.__name__, event_parts.__name__), study.log, simulation)
            return Parted([scope.cache.part("raw", "simulated", key, simulated)])
    else:

        @dg.asset(**options)
        @scope.stamped(settings=[study.log], files=[study.log.path], finds_bad_input=True)
        def raw_log() -> Parted:
            """The drops as read: every row as text, with its file and line."""
            return drop_parts.raw_parts(study.log, scope.cache)

    yield raw_log


def event_log_assets(scope: StudyScope) -> Iterator[dg.AssetsDefinition]:
    study = scope.study

    @dg.multi_asset(
        **scope.assets(
            "log",
            per_window=False,
            event_log="One row per activity instance: case, activity, resource, start, end and attributes.",
            rejected_rows="Rows that cannot be used, with file, line and reason.",
        )
    )
    @scope.stamped(finds_bad_input=True)
    def event_log(raw_log: Parted) -> tuple[Parted, pd.DataFrame]:
        return event_parts.event_parts(raw_log, study.log, scope.cache)

    @dg.asset_check(**scope.check_of(event_log, "event_log"), blocking=True)
    @scope.recorded
    def required_columns(event_log: Parted) -> Verdict:
        """Every event has a case, an activity, a start and an end."""
        rules = [expect("ColumnValuesToNotBeNull", column=column) for column in REQUIRED]
        advice = "Events lack a case, an activity or a time. Check log.columns."
        return validated(_doubted(scope, event_log)[list(REQUIRED)], rules, advice)

    @dg.asset_check(**scope.check_of(event_log, "event_log"), blocking=True)
    @scope.recorded
    def end_not_before_start(event_log: Parted) -> Verdict:
        """No event ends before it starts."""
        rule = expect("ColumnPairValuesAToBeGreaterThanB", column_A="end", column_B="start", or_equal=True)
        advice = "Events end before they start. Check log.columns and log.timezone."
        return validated(_doubted(scope, event_log)[["case", "start", "end"]], [rule], advice)

    @dg.asset_check(**scope.check_of(event_log, "event_log"))
    @scope.recorded
    def resources_present(event_log: Parted) -> Verdict:
        """Most work names its resource, unless none does. Beside timed work, instant events need none."""
        counts = scope.log(event_log).summaries(unnamed_work)[0].groupby("takes_time").sum()
        missing = counts["unnamed"].iloc[-1] / counts["events"].iloc[-1]
        rule = expect("ColumnValuesToBeBetween", column="unnamed_share", max_value=limits.MAX_MISSING_RESOURCE_SHARE)
        advice = f"{missing:.0%} of the work items have no resource, so unique_resources may be too low."
        return validated(counts[-1:].assign(unnamed_share=missing if missing < 1 else 0.0), [rule], advice)

    @dg.asset_check(
        **scope.check_of(event_log, "rejected_rows"),
        blocking=True,
        additional_ins={"event_log": dg.AssetIn(scope.key("event_log"))},
    )
    @scope.recorded
    def few_rejected_rows(rejected_rows: pd.DataFrame, event_log: Parted) -> Verdict:
        """No more rows are rejected than log.max_rejected_share allows."""
        read = event_log.facts.get("rows_read", event_log.rows + len(rejected_rows))
        rule = expect("TableRowCountToBeBetween", max_value=int(study.log.max_rejected_share * read))
        count = f"{len(rejected_rows)} of {read} rows are rejected."
        return validated(rejected_rows, [rule], f"{count} Correct them, or raise log.max_rejected_share.")

    @dg.asset_check(**scope.check_of(event_log, "event_log"))
    @scope.recorded
    def drops_agree(event_log: Parted) -> Verdict:
        """Where drops cover the same events, they say the same, or a rule settles which one counts."""
        disputes = event_log.facts.get("disputes", [])
        return ruled(pd.DataFrame(disputes), "drops agree", dispute_warning(disputes) if disputes else "")

    yield from (event_log, required_columns, end_not_before_start, resources_present, few_rejected_rows, drops_agree)


def clean_log_assets(scope: StudyScope) -> Iterator[dg.AssetsDefinition]:
    study = scope.study
    options = scope.asset("log", per_window=False)

    # The dependency on rejected_rows lets its check stop everything from here on.
    @dg.asset(**options, deps=[scope.key("rejected_rows")])
    @scope.stamped(settings=[study.cases, study.projection, study.calendar], finds_bad_input=True)
    def work_calendar(event_log: Parted) -> pd.DataFrame:
        """Inactive time: recurring (nights, breaks, weekends) and one-off (holidays, outages)."""
        return clean_parts.calendar_of(event_log, study, scope.cache)

    @dg.asset(**options)
    @scope.stamped(finds_bad_input=True)
    def clean_log(event_log: Parted, work_calendar: pd.DataFrame) -> Parted:
        """The projected log, with open cases marked and with clocks and durations in working time."""
        clean = clean_parts.clean_parts(event_log, work_calendar, study, scope.cache)
        facts = {
            "overview": overview(scope.log(clean)),
            "roles": event_log.facts["roles"],
            "export_ends": clean_parts.export_ends(event_log, study, scope.cache),
        }
        return replace(clean, facts=facts)

    @dg.asset_check(**scope.check_of(clean_log))
    @scope.recorded
    def not_cut_off(clean_log: Parted) -> Verdict:
        """The log does not end amid running cases, or the study says how cases end."""
        warning = cut_off_warning(scope.log(clean_log), study)
        return ruled(pd.DataFrame({"fault": [warning] if warning else []}), "the log drains", warning or "")

    @dg.asset(**options)
    @scope.stamped()
    def insights(clean_log: Parted) -> pd.DataFrame:
        """The directly-follows graph, bottlenecks, roles and deviating cases."""
        return mining.insights(scope.log(clean_log))

    yield from (work_calendar, clean_log, not_cut_off, insights)


def finding_assets(scope: StudyScope) -> Iterator[dg.AssetsDefinition]:
    study = scope.study
    options = scope.asset("log", per_window=False)

    if scope.has_events:

        @dg.asset(**options)
        @scope.stamped(settings=[study.findings], finds_bad_input=True)
        def findings(raw_log: Parted, event_log: Parted, clean_log: Parted) -> pd.DataFrame:
            """Where the export may not mean what it was taken for: how many cases, an example, and the remedy."""
            return findings_of(raw_log, event_log, scope.log(clean_log), study, scope.cache)
    else:

        @dg.asset(**options)
        @scope.stamped(settings=[study.findings], finds_bad_input=True)
        def findings(raw_log: pd.DataFrame) -> pd.DataFrame:
            """Where the SD-log does not add up, with an example and the remedy."""
            table, _ = ready_sd_log(raw_log, study.log)
            return series_findings(table, study)

    @dg.asset_check(**scope.check_of(findings))
    @scope.recorded
    def findings_settled(findings: pd.DataFrame) -> Verdict:
        """The export has no finding, or the study accepts each."""
        return ruled(unsettled(findings), "every finding is settled", " ".join(messages(findings)))

    yield from (findings, findings_settled)
