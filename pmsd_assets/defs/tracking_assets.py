"""Each export's forecast, and what has changed since an earlier one."""

from collections.abc import Iterator

import dagster as dg

from pmsd_assets.defs.common.scope import StudyScope
from pmsd_assets.defs.variable_assets import window_of
from pmsd_assets.findings.listing import unsettled
from pmsd_assets.lake.forecast_history import HISTORY, history_and_changes
from pmsd_assets.lake.growing_tables import Past, read_history
from pmsd_assets.lake.storage import Artefact
from pmsd_assets.report import news
from pmsd_assets.whatif.assets import RUNNER_INPUTS, scenario_runner


def tracking_assets(scope: StudyScope) -> Iterator[dg.AssetsDefinition]:
    study = scope.study

    @dg.multi_asset(
        **scope.assets(
            "whatif",
            forecast_history="The backlog's forecast from every export so far.",
            changes="What changed since the last export, and whether its forecast is on track; beside it changes.md.",
        ),
        ins=scope.ins([*RUNNER_INPUTS, "verdicts", "findings"]),
    )
    @scope.stamped(settings=[study.whatif, study.questions.since])
    def forecast_history(context: dg.AssetExecutionContext, **model: Artefact) -> tuple[Artefact, Artefact]:
        before = read_history(scope.lake, study.name, HISTORY, context.partition_key) if scope.lake else Past()
        runner = scenario_runner(model, window_of(context), study)
        history, changes = history_and_changes(before.table, runner, study.questions.since)
        findings = unsettled(model["findings"].table)
        markdown = news.news_markdown(changes, runner, findings.loc[findings["serious"], "what"])
        facts = {"shown": {"changes": " ".join(news.change_sentences(changes))}}
        return Artefact(history, facts=before.facts), Artefact(changes, {news.MARKDOWN_FILE: markdown}, facts=facts)

    yield forecast_history
