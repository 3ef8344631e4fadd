"""The diagrams of the model, its run on the holdout, and its history."""

import sys
from collections.abc import Iterator
from dataclasses import replace

import dagster as dg
import pandas as pd

from pmsd_assets.config.model_settings import ModelSettings
from pmsd_assets.defs.common.expectations import Verdict, expect, validated
from pmsd_assets.defs.common.scope import StudyScope
from pmsd_assets.discovery import cld as loops
from pmsd_assets.discovery import fitting
from pmsd_assets.discovery.effects import mean_values
from pmsd_assets.discovery.influences.trials import kept_influences
from pmsd_assets.equations.equation import from_table
from pmsd_assets.equations.history import History
from pmsd_assets.errors import listed
from pmsd_assets.lake.growing_tables import Past, read_history
from pmsd_assets.lake.stamps import digest
from pmsd_assets.lake.storage import Artefact
from pmsd_assets.report import diagrams
from pmsd_assets.report.diagram_words import Words
from pmsd_assets.report.wording import spoken
from pmsd_assets.sd import conversion, drift, extremes, trust, validation
from pmsd_assets.sd import simulation as simulator
from pmsd_assets.sd.equation_notes import notes_of
from pmsd_assets.sd.formats import vensim_writer
from pmsd_assets.sd.formats.file_texts import model_files
from pmsd_assets.sdlog.catalogue import STOCK

# An empty stock can end this far below 0 by rounding.
_LEAST_STOCK = -1e-6
_NAMED_DRIFTS = 3


def diagram_assets(scope: StudyScope) -> Iterator[dg.AssetsDefinition]:
    study = scope.study

    @dg.multi_asset(
        **scope.assets(
            "model",
            cld="The causal-loop diagram: signed links with delays.",
            feedback_loops="The reinforcing and balancing loops of the causal-loop diagram.",
        )
    )
    @scope.stamped()
    def cld(
        fitted_equations: pd.DataFrame,
        relation_set: pd.DataFrame,
        model_table: pd.DataFrame,
        influences: pd.DataFrame,
        training_capacity: pd.DataFrame,
        cohorts: pd.DataFrame | None = None,
    ) -> tuple[Artefact, pd.DataFrame]:
        links = loops.causal_links(
            fitted_equations, relation_set, model_table, cohorts, kept_influences(influences), study
        )
        found = loops.feedback_loops(links)
        drawn = diagrams.cld_svg(links, found, Words.of(training_capacity, study))
        return Artefact(links, {"cld.mdl": vensim_writer.vensim_cld(links), "cld.svg": drawn}), found

    @dg.asset(**scope.asset("model"), deps=[scope.key("sd_log")])
    @scope.stamped()
    def sfd(
        context: dg.AssetExecutionContext,
        fitted_equations: pd.DataFrame,
        cld: pd.DataFrame,
        feedback_loops: pd.DataFrame,
        model_table: pd.DataFrame,
        training_capacity: pd.DataFrame,
        cohorts: pd.DataFrame | None = None,
    ) -> Artefact:
        """The stock-flow model, with its Vensim and XMILE files."""
        equations = from_table(fitted_equations)
        until = model_table.loc[model_table["split"] != "holdout", "step_start"].iloc[-1]
        notes = notes_of(fitted_equations, until, training_capacity, study.whatif.capacity)
        model = conversion.stock_flow_model(equations, notes, model_table, cohorts, context.partition_key, study)
        exports = {f"model{suffix}": text for suffix, text in model_files(model).items()}
        means = mean_values(equations, model_table, cohorts)
        exports["sfd.svg"] = diagrams.sfd_svg(model, cld, feedback_loops, means, Words.of(training_capacity, study))
        return Artefact(model.table(), exports)

    yield from (cld, sfd)


def validation_assets(scope: StudyScope) -> Iterator[dg.AssetsDefinition]:
    study = scope.study

    @dg.asset(**scope.asset("validation"))
    @scope.stamped()
    def simulation(
        sfd: Artefact,
        fitted_equations: pd.DataFrame,
        model_table: pd.DataFrame,
        backtest: pd.DataFrame,
        cohorts: pd.DataFrame | None = None,
    ) -> pd.DataFrame:
        """Free runs beside the real values, with prediction bands: PySD's of model.mdl, unless they are very long."""
        if len(model_table) * len(sfd.table) <= simulator.MOST_VALUES_IN_PYSD:
            runs = simulator.runs_in_pysd(sfd.exports["model.mdl"], sfd.table, model_table)
        else:
            runs = simulator.runs_in_the_engine(
                from_table(fitted_equations), sfd.table, History.of(model_table, cohorts)
            )
        return simulator.simulation_table(runs, model_table, backtest, study.validation.band)

    @dg.asset_check(**scope.check_of(simulation), blocking=True)
    @scope.recorded
    def simulation_is_sound(simulation: pd.DataFrame) -> Verdict:
        """Every simulated value is finite, and no stock is negative."""
        largest = sys.float_info.max
        advice = "The run breaks down. Check model.equations."
        finite = [
            expect("ColumnValuesToNotBeNull", column="simulated"),
            expect("ColumnValuesToBeBetween", column="simulated", min_value=-largest, max_value=largest),
        ]
        verdict = validated(simulation, finite, advice)
        if not verdict.failures:
            stocks = simulation[simulation["variable"].str.match(rf"{STOCK}(\[|$)")]
            rule = expect("ColumnValuesToBeBetween", column="simulated", min_value=_LEAST_STOCK)
            verdict = validated(stocks, [rule], advice)
        broken = listed(dict.fromkeys(row["variable"] for row in verdict.rows))
        return Verdict(f"The run of {broken} breaks down. Check model.equations.", verdict.failures, verdict.rows)

    @dg.multi_asset(
        **scope.assets(
            "validation",
            verdicts="Whether to trust each variable: by the holdout, the replays and the findings.",
            extreme_conditions="What the model does with no arrivals, and with ten times as many.",
        )
    )
    @scope.stamped()
    def verdicts(
        fitted_equations: pd.DataFrame,
        model_table: pd.DataFrame,
        backtest: pd.DataFrame,
        replays: Artefact,
        cohorts: pd.DataFrame | None = None,
        findings: pd.DataFrame | None = None,
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        equations = from_table(fitted_equations)
        tests = extremes.extreme_conditions(equations, model_table, cohorts)
        history = History.of(model_table, cohorts)
        judged = trust.holdout_verdicts(equations, history, backtest, tests, study.validation.band)
        move = replays.facts["move"]
        judged = trust.with_replays(judged, replays.table, move, study.whatif.band, study.validation.band)
        return trust.with_findings(judged, findings), tests

    @dg.multi_asset(
        **scope.assets(
            "validation",
            validation_report="Free-run holdout error per variable beside the baselines, with a verdict.",
            validation_origins="The holdout error from several origins.",
        ),
    )
    @scope.stamped()
    def validation_report(
        verdicts: pd.DataFrame,
        simulation: pd.DataFrame,
        fitted_equations: pd.DataFrame,
        correlation_matrix: pd.DataFrame,
        model_table: pd.DataFrame,
        cohorts: pd.DataFrame | None = None,
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        origins = validation.validation_origins(from_table(fitted_equations), model_table, cohorts)
        reference = fitting.reference_equations(model_table, correlation_matrix, study)
        return validation.validation_report(verdicts, simulation, model_table, origins, reference), origins

    @dg.asset_check(**scope.check_of(validation_report, "validation_report"))
    @scope.recorded
    def beats_the_baselines(validation_report: pd.DataFrame) -> Verdict:
        """On the holdout, no variable loses to persistence or to the seasonal-naive forecast."""
        losers = ", ".join(map(spoken, validation_report.loc[validation_report["skill"] < 0, "variable"].head(3)))
        rule = expect("ColumnValuesToBeBetween", column="skill", min_value=0)
        advice = f"Step by step, repeating past values does better for: {losers}. Each answer has its own verdict."
        if not losers:
            advice = "The backlog could not be compared with the baselines, since it is zero all through the holdout."
        # Another variable may have no value in the holdout. Its verdict says so.
        is_judged = validation_report["skill"].notna() | (validation_report["variable"] == STOCK)
        return validated(validation_report[is_judged], [rule], advice)

    @dg.asset_check(**scope.check_of(validation_report, "validation_report"))
    @scope.recorded
    def bands_hold(validation_report: pd.DataFrame) -> Verdict:
        """The backlog's bands hold at least two thirds of what they promise, on the holdout and in the replays."""
        promises = {"band_coverage": study.validation.band, "replay_band_coverage": study.whatif.band}
        rules = [
            expect("ColumnValuesToBeBetween", column=name, min_value=trust.LEAST_OF_PROMISE * share)
            for name, share in promises.items()
        ]
        backlog = validation_report[validation_report["variable"] == STOCK]
        in_one_run, in_replays = backlog[list(promises)].iloc[0]
        where = "In one long run through the last months" if in_one_run < in_replays else "From past days"
        held = f"the backlog's range held only {min(in_one_run, in_replays):.0%} of the time"
        advice = f"{where}, {held}. Expect the backlog to leave it."
        if backlog[list(promises)].isna().any(axis=None):
            advice = "The backlog's band could not be tried, since the log is too short. Do not rely on its width."
        return validated(backlog, rules, advice)

    @dg.asset_check(**scope.check_of(verdicts, "extreme_conditions"))
    @scope.recorded
    def survives_extremes(extreme_conditions: pd.DataFrame) -> Verdict:
        """The model stays sensible with no arrivals, and with ten times as many."""
        failed = extreme_conditions[~extreme_conditions["passed"].isin([True])]
        faults = listed(failed["condition"] + ": " + failed["expectation"])
        rule = expect("ColumnValuesToBeInSet", column="passed", value_set=[True])
        advice = f"The model fails {faults}. Do not use it far from the log's range."
        return validated(extreme_conditions, [rule], advice)

    yield from (simulation, simulation_is_sound, verdicts, survives_extremes)
    yield from (validation_report, beats_the_baselines, bands_hold)


def history_assets(scope: StudyScope) -> Iterator[dg.AssetsDefinition]:
    study = scope.study
    options = scope.asset("validation")

    def past(asset: str, context: dg.AssetExecutionContext) -> Past:
        return read_history(scope.lake, study.name, asset, context.partition_key) if scope.lake else Past()

    @dg.asset(**options)
    @scope.stamped()
    def model_history(
        context: dg.AssetExecutionContext,
        fitted_equations: pd.DataFrame,
        relation_set: pd.DataFrame,
        model_table: pd.DataFrame,
    ) -> Artefact:
        """The equations and the relations of every model so far."""
        # Earlier releases lack these keys, and their models must stay comparable.
        unset = {key for key in ("most_frequent", "roster") if not getattr(study.variables, key)}
        variables = study.variables.model_dump(mode="json", exclude=unset)
        unset = {key for key in ("time_unit", "feedback") if getattr(study.model, key) == getattr(ModelSettings(), key)}
        model = study.model.model_dump(mode="json", exclude=unset)
        calendar = study.calendar.model_dump(mode="json", exclude=set() if study.calendar.country else {"country"})
        unset = set() if study.projection.without else {"without"}
        projection = study.projection.model_dump(mode="json", exclude=unset)
        of_the_log = study.log.timezone, study.cases, projection, calendar, variables
        left_out = [study.log.leave_out] if study.log.leave_out else []
        settings = digest(*of_the_log, study.relations, model, study.validation, *left_out)
        before = past("model_history", context)
        history = drift.extended_history(before.table, fitted_equations, relation_set, model_table, settings)
        if before.table is None and (findings := past("model_drift", context).table) is not None:
            # The earlier models are lost, but their numbers still stand in model_drift.
            history["revision"] += findings["revision"].max()
        return Artefact(history, facts=before.facts)

    @dg.asset(**options)
    @scope.stamped()
    def model_drift(
        context: dg.AssetExecutionContext,
        model_history: pd.DataFrame,
        model_table: pd.DataFrame,
        cohorts: pd.DataFrame | None = None,
    ) -> Artefact:
        """For every new drop: the previous model's error on the new steps, and the relations that changed."""
        before = past("model_drift", context)
        return Artefact(drift.extended_drift(before.table, model_history, model_table, cohorts), facts=before.facts)

    @dg.asset_check(**scope.check_of(model_drift))
    @scope.recorded
    def no_drift(model_drift: pd.DataFrame) -> Verdict:
        """The previous model did as usual on the new steps, and the relations are the same."""
        warnings = drift.drift_warnings(model_drift)
        changes = "; ".join(warnings[:_NAMED_DRIFTS])
        if len(warnings) > _NAMED_DRIFTS:
            changes += "; and more"
        remedy = "Find out what changed in the process or its export."
        latest = model_drift[model_drift["revision"] == model_drift["revision"].max()]
        rule = expect("ColumnValuesToBeInSet", column="drifted", value_set=[False])
        verdict = validated(latest, [rule], f"Since the last model, {changes}. {remedy}")
        if "error" in set(latest["kind"]):
            return verdict
        return replace(verdict, passing="Nothing to compare: no earlier model of these settings has met new steps.")

    yield from (model_history, model_drift, no_drift)
