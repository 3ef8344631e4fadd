"""From the clean log to the variables of each window."""

from collections.abc import Iterator

import dagster as dg
import numpy as np
import pandas as pd

from pmsd_assets.config import limits
from pmsd_assets.config.window import Window
from pmsd_assets.defs.common.expectations import Verdict, expect, ruled, validated
from pmsd_assets.defs.common.scope import StudyScope
from pmsd_assets.discovery import fitting
from pmsd_assets.lake.parts import Parted
from pmsd_assets.lake.storage import Artefact
from pmsd_assets.sd import importing
from pmsd_assets.sdlog import model_table as modelling
from pmsd_assets.sdlog import variable_table
from pmsd_assets.sdlog import window_selection as selection
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, STOCK, UNEXPLAINED, split_name
from pmsd_assets.sdlog.cohorts import cohort_table

# A ready SD-log may have been rounded when it was saved.
_BALANCE_TOLERANCE = 1e-6


def window_of(context: dg.AssetExecutionContext) -> Window:
    return Window.parse(context.partition_key)


def sd_log_assets(scope: StudyScope) -> Iterator[dg.AssetsDefinition]:
    study = scope.study
    options = scope.asset("variables")
    # Roles that shape a model are learnt before the holdout.
    settings = [study.variables, study.model.level, study.validation]
    external_files = study.variables.files

    if scope.has_events:

        @dg.asset(**options, deps=[scope.key("raw_log")])
        @scope.stamped(settings, external_files, finds_bad_input=True)
        def sd_log(context: dg.AssetExecutionContext, clean_log: Parted, work_calendar: pd.DataFrame) -> Artefact:
            """The process variables of every step."""
            steps = variable_table.sd_log(scope.log(clean_log), work_calendar, window_of(context), study)
            old = scope.previous("sd_log", context.partition_key).get("sd_log")
            changed = variable_table.changed_steps(old.table, steps) if old else "all"
            return Artefact(steps, facts={"shown": {"changed steps": changed}})
    else:

        @dg.asset(**options)
        @scope.stamped(settings, external_files, finds_bad_input=True)
        def sd_log(context: dg.AssetExecutionContext, raw_log: pd.DataFrame) -> pd.DataFrame:
            """The study's own SD-log, typed and checked."""
            return variable_table.given_sd_log(raw_log, window_of(context), study)

    @dg.asset_check(**scope.check_of(sd_log), blocking=True)
    @scope.recorded
    def stock_balances(sd_log: pd.DataFrame) -> Verdict:
        """Each stock changes by its arrivals minus its finishes, and is never negative."""
        advice = "A stock does not balance with its flows. Materialise the log's assets again."
        parts = [part for base, part in map(split_name, sd_log) if base == STOCK and ARRIVALS + part in sd_log]
        stock, arrivals, finishes = (sd_log[[base + part for part in parts]] for base in (STOCK, ARRIVALS, FINISHES))
        # The first step has no gap, since a ready SD-log may begin with cases in process.
        change = arrivals.to_numpy(float) - finishes.to_numpy(float)
        if UNEXPLAINED in sd_log:
            change[:, parts.index("")] -= sd_log[UNEXPLAINED].to_numpy()
        gap = (stock.diff() - change).abs()
        unbalanced = (gap > _BALANCE_TOLERANCE * (1 + np.max(stock.to_numpy(float)))).any(axis="columns")
        unbalanced |= pd.concat([stock, arrivals, finishes], axis="columns").isna().any(axis="columns")
        if unbalanced.any():
            return ruled(sd_log[unbalanced], "a stock changes by its flows", advice)
        negative = stock.columns[(stock < 0).any()]
        # An expectation takes milliseconds and there can be thousands of parts, so a sound part gets none.
        columns = dict.fromkeys([STOCK, *negative[:1]])
        rules = [expect("ColumnValuesToBeBetween", column=name, min_value=0) for name in columns]
        return validated(sd_log, rules, advice)

    @dg.asset_check(**scope.check_of(sd_log))
    @scope.recorded
    def enough_steps(sd_log: pd.DataFrame) -> Verdict:
        """There are enough active steps to train a model and to judge it."""
        least = round(limits.ADVISED_TRAINING_STEPS / (1 - study.validation.holdout_share))
        rule = expect("ColumnSumToBeBetween", column="active", min_value=least)
        advice = f"Only {sd_log['active'].sum()} active steps, where {least} are advised. Prefer a shorter window."
        return validated(sd_log[["step_start", "active"]], [rule], advice)

    yield from (sd_log, stock_balances, enough_steps)

    if study.levels:

        @dg.asset(**options)
        @scope.stamped(settings)
        def handovers(context: dg.AssetExecutionContext, clean_log: Parted) -> pd.DataFrame:
            """Cases passed from one part to another, per step and level."""
            return variable_table.handovers(scope.log(clean_log), window_of(context), study)

        yield handovers


def model_table_assets(scope: StudyScope) -> Iterator[dg.AssetsDefinition]:
    study = scope.study
    options = scope.asset("variables")

    @dg.asset(**options)
    @scope.stamped(settings=[study.model], files=[study.model.file] if study.model.file else [], finds_bad_input=True)
    def model_table(
        context: dg.AssetExecutionContext, sd_log: pd.DataFrame, clean_log: Parted | None = None
    ) -> pd.DataFrame:
        """The active steps that the model sees, split into start-up, training and holdout."""
        steps = modelling.model_table(sd_log, scope.log(clean_log) if clean_log else None, window_of(context), study)
        fitting.check_model_settings(steps, study)
        if study.model.file:
            importing.imported_equations(steps, window_of(context), study)
        return steps

    yield model_table

    if scope.has_events:

        @dg.asset(**options)
        @scope.stamped()
        def cohorts(context: dg.AssetExecutionContext, model_table: pd.DataFrame, clean_log: Parted) -> pd.DataFrame:
            """Cases by the steps in which they enter and leave each stock."""
            return cohort_table(model_table, scope.log(clean_log), window_of(context), study)

        yield cohorts

    @dg.asset(**options)
    @scope.stamped()
    def window_profile(model_table: pd.DataFrame) -> pd.DataFrame:
        """Stability, closest distribution and forecast error of each variable."""
        return selection.window_profile(model_table)

    yield window_profile
