"""Data-quality checks: each is a Great Expectations suite on a view of its asset."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from pmsd_assets.config import limits
from pmsd_assets.config.study import Study
from pmsd_assets.equations.equation import algebraic_loop, from_table
from pmsd_assets.errors import listed
from pmsd_assets.process.cleaning import cut_off_warning
from pmsd_assets.process.periods import Log
from pmsd_assets.sd.drift import drift_warnings
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, STOCK, split_name

# By asset, its table; for the event log and the clean log, that may be a Log.
Tables = Mapping[str, Any]
Expectation = tuple[str, dict[str, Any]]
_REQUIRED = ["case", "activity", "start", "end"]


@dataclass(frozen=True)
class Suite:
    """Expectations by class name and arguments, the frame to try them on, and what to say if one fails."""

    frame: pd.DataFrame
    expectations: list[Expectation]
    advice: str


@dataclass(frozen=True)
class Outcome:
    asset: str
    name: str
    blocking: bool
    passed: bool
    message: str
    failures: list[dict[str, Any]]


@dataclass(frozen=True)
class Check:
    """`suite` gets the tables that the asset's step read and made."""

    asset: str
    blocking: bool
    suite: Callable[[Tables, Study], Suite]

    @property
    def name(self) -> str:
        return self.suite.__name__

    @property
    def description(self) -> str:
        return self.suite.__doc__ or ""

    def run(self, tables: Tables, study: Study) -> Outcome:
        suite = self.suite(tables, study)
        failures = _failures(suite)
        message = suite.advice if failures else self.description
        return Outcome(self.asset, self.name, self.blocking, not failures, message, failures)


def event_counts(events: pd.DataFrame) -> pd.DataFrame:
    """What the event log's checks look at, for one period. A new drop then costs only its own periods."""
    events = events.reindex(columns=[*_REQUIRED, "resource"])
    takes_time, nameless = events["end"] > events["start"], events["resource"].isna()
    counts = {f"without_{column}": events[column].isna() for column in _REQUIRED}
    counts |= {"backwards": events["end"] < events["start"], "timed": takes_time, "nameless": nameless}
    counts["timed_nameless"] = takes_time & nameless
    return pd.DataFrame([{"events": len(events)} | {name: flags.sum() for name, flags in counts.items()}])


def required_columns(tables: Tables, _: Study) -> Suite:
    """Every event has a case, an activity, a start and an end."""
    (counts,) = Log.of(tables["event_log"]).summaries(event_counts)
    expectations = [_between(f"without_{column}", 0, 0) for column in _REQUIRED]
    return Suite(counts, expectations, "Events lack a case, an activity or a time. Check log.columns.")


def end_not_before_start(tables: Tables, _: Study) -> Suite:
    """No event ends before it starts."""
    (counts,) = Log.of(tables["event_log"]).summaries(event_counts)
    advice = "Events end before they start. Check log.columns and log.timezone."
    return Suite(counts, [_between("backwards", 0, 0)], advice)


def resources_present(tables: Tables, _: Study) -> Suite:
    """Most work names its resource, unless none does. Beside timed work, instant events need none."""
    counts = Log.of(tables["event_log"]).summaries(event_counts)[0].sum()
    missing = counts["timed_nameless"] / counts["timed"] if counts["timed"] else counts["nameless"] / counts["events"]
    advice = f"{missing:.0%} of the work items have no resource, so unique_resources may be too low."
    expectations = [_between("share_without_resource", 0, limits.MAX_MISSING_RESOURCE_SHARE)] * int(missing < 1)
    return Suite(pd.DataFrame({"share_without_resource": [missing]}), expectations, advice)


def few_rejected_rows(tables: Tables, study: Study) -> Suite:
    """No more rows are rejected than log.max_rejected_share allows."""
    rejected, read = tables["rejected_rows"], len(tables["raw_log"])
    most = int(study.log.max_rejected_share * read)
    advice = f"{len(rejected)} of {read} rows are rejected. Correct them, or raise log.max_rejected_share."
    return Suite(rejected, [("ExpectTableRowCountToBeBetween", {"max_value": most})], advice)


def not_cut_off(tables: Tables, study: Study) -> Suite:
    """The log does not end amid running cases, or the study says how cases end."""
    warning = cut_off_warning(tables["clean_log"], study)
    return _none_of([warning] if warning else [], warning or "")


def stock_balances(tables: Tables, _: Study) -> Suite:
    """Each stock changes by its arrivals minus its finishes, and is never negative."""
    sd_log = tables["sd_log"]
    scopes = [scope for base, scope in map(split_name, sd_log) if base == STOCK and ARRIVALS + scope in sd_log]
    stock, arrivals, finishes = (sd_log[[b + s for s in scopes]].to_numpy(float) for b in (STOCK, ARRIVALS, FINISHES))
    gap = np.abs(np.diff(stock - np.cumsum(arrivals - finishes, axis=0), axis=0, prepend=0))
    gap[0] = 0  # a ready SD-log may begin with cases in process
    frame = pd.DataFrame({"imbalance": gap.max(axis=1), "least_stock": stock.min(axis=1)})
    expectations = [_between("imbalance", 0, 1e-6 * (1 + stock.max())), _between("least_stock", 0, None)]
    return Suite(frame, expectations, "A stock does not balance with its flows. Materialise the log's assets again.")


def enough_steps(tables: Tables, study: Study) -> Suite:
    """There are enough active steps to train a model and to judge it."""
    active = tables["sd_log"].loc[tables["sd_log"]["active"], ["active"]]
    least = round(limits.ADVISED_TRAINING_STEPS / (1 - study.validation.holdout_share))
    advice = f"Only {len(active)} active steps, where {least} are advised. Prefer a shorter window."
    return Suite(active, [("ExpectTableRowCountToBeBetween", {"min_value": least})], advice)


def no_algebraic_loop(tables: Tables, _: Study) -> Suite:
    """No variables need each other within one step."""
    loop = algebraic_loop(from_table(tables["fitted_equations"]))
    return _none_of(loop, f"{' -> '.join(loop)} is an algebraic loop. Delay one link with lag(variable, 1).")


def simulation_is_sound(tables: Tables, _: Study) -> Suite:
    """Every simulated value is finite, and no stock is negative."""
    rows = tables["simulation"]
    is_stock = rows["variable"].str.match(rf"{STOCK}(\[|$)")
    broken = rows.loc[~np.isfinite(rows["simulated"]) | (is_stock & (rows["simulated"] < -1e-6)), "variable"].unique()
    return _none_of(list(broken), f"The run of {listed(broken)} breaks down. Check model.equations.")


def beats_the_baselines(tables: Tables, _: Study) -> Suite:
    """On the holdout, no variable loses to persistence or to the seasonal-naive forecast."""
    report = tables["validation_report"]
    losers = report.loc[report["skill"] < 0, "variable"]
    advice = f"A baseline does better for {listed(losers, 3)}. Weigh the verdicts in validation_report."
    return Suite(report[["skill"]], [_between("skill", 0, None)], advice)


def survives_extremes(tables: Tables, _: Study) -> Suite:
    """The model stays sensible with no arrivals, and with ten times as many."""
    failed = tables["extreme_conditions"].query("not passed")
    faults = (failed["condition"] + ": " + failed["expectation"]).tolist()
    return _none_of(faults, f"The model fails {listed(faults)}. Do not use it far from the log's range.")


def no_drift(tables: Tables, _: Study) -> Suite:
    """The previous model did as usual on the new steps, and the relations are the same."""
    found = drift_warnings(tables["model_drift"])
    advice = f"Since the last model, {'; '.join(found[:3])}{'; and more' * (len(found) > 3)}."
    return _none_of(found, f"{advice} See model_drift, and find out what changed in the process or its export.")


def _guideline(tables: Tables, number: int, most: float, fault: str) -> Suite:
    rows = tables["devs_guidelines"].query("guideline == @number")
    advice = f"In {listed(rows.loc[rows['share'] > most, 'document'])}, {fault}"
    return Suite(rows[["share"]], [_between("share", 0, most)], advice)


def precise_times(tables: Tables, _: Study) -> Suite:
    """Guideline 4: most events have a time of day."""
    return _guideline(tables, 4, 0.5, "most events have only a date, so stages are whole days.")


def ordered_events(tables: Tables, _: Study) -> Suite:
    """Guideline 6: at most a tenth of the events have the same times as another of their case."""
    return _guideline(tables, 6, 0.1, "many events of a case share their times, so the file's order decides.")


def sound_rows(tables: Tables, _: Study) -> Suite:
    """Guideline 8: every row of a document's own file can be used."""
    return _guideline(tables, 8, 0, "some rows cannot be used. Correct them.")


def consistent_values(tables: Tables, _: Study) -> Suite:
    """Guideline 14: a value has one spelling and one parent."""
    return _guideline(tables, 14, 0, "a value has two spellings or two parents. See devs_values, and unify them.")


def start_and_finish(tables: Tables, _: Study) -> Suite:
    """Guideline 15: most events have a start and a finish."""
    return _guideline(tables, 15, 0.5, "most events have one time. Keep devs.stage at elapsed, or stages take no time.")


def sorted_by_instance(tables: Tables, _: Study) -> Suite:
    """Guideline 16: a document's own file is ordered by case, and then by start."""
    return _guideline(tables, 16, 0, "rows are not in that order. PMSD sorts them; check that the times are right.")


_GUIDELINES = precise_times, ordered_events, sound_rows, consistent_values, start_and_finish, sorted_by_instance
CHECKS = [
    Check("event_log", True, required_columns),
    Check("event_log", True, end_not_before_start),
    Check("event_log", False, resources_present),
    Check("rejected_rows", True, few_rejected_rows),
    Check("clean_log", False, not_cut_off),
    Check("sd_log", True, stock_balances),
    Check("sd_log", False, enough_steps),
    Check("fitted_equations", True, no_algebraic_loop),
    Check("simulation", True, simulation_is_sound),
    Check("validation_report", False, beats_the_baselines),
    Check("extreme_conditions", False, survives_extremes),
    Check("model_drift", False, no_drift),
    *(Check("devs_guidelines", False, suite) for suite in _GUIDELINES),
]


def _between(column: str, least: float, most: float | None) -> Expectation:
    return "ExpectColumnValuesToBeBetween", {"column": column, "min_value": least, "max_value": most}


def _none_of(faults: list[str], advice: str) -> Suite:
    return Suite(pd.DataFrame({"fault": faults}), [("ExpectTableRowCountToEqual", {"value": 0})], advice)


@cache
def _whole_frames() -> Any:
    import great_expectations as gx
    from great_expectations.data_context.types.base import ProgressBarsConfig

    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    return (
        context.data_sources.add_pandas("pmsd").add_dataframe_asset("view").add_batch_definition_whole_dataframe("all")
    )


def _failures(suite: Suite) -> list[dict[str, Any]]:
    import great_expectations as gx

    batch = _whole_frames().get_batch(batch_parameters={"dataframe": suite.frame})
    expectations = [getattr(gx.expectations, name)(**arguments) for name, arguments in suite.expectations]
    results = batch.validate(gx.ExpectationSuite(name="check", expectations=expectations), result_format="BASIC")
    return [
        {"expectation": result.expectation_config.type, "found": repr(result.result)}
        for result in results.results
        if not result.success
    ]
