"""The baseline: the model refitted up to today, with its levers."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.discovery.rules import STOCK_BALANCE
from pmsd_assets.equations.equation import CALENDAR_SLOT, STEP_NUMBER, Equation, from_table, reads
from pmsd_assets.equations.expression import Number, Ref, call, substitute
from pmsd_assets.equations.history import History
from pmsd_assets.errors import InputError, suggest
from pmsd_assets.sdlog import catalogue
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, GENERAL, RESOURCES, SERVICE, STOCK, WAITING, kind_of
from pmsd_assets.whatif.capacity.pools import measure_pools, pool_table, pools_of, recent_steps
from pmsd_assets.whatif.capacity.queues import RecentMeans, add_queues, with_calibrated_queue
from pmsd_assets.whatif.capacity.scaling import DEMAND_RATIO, at_usual_scale
from pmsd_assets.whatif.draft import FITTED, OF_BASELINE, Draft
from pmsd_assets.whatif.future import Future, Pace, future_of, pace_of
from pmsd_assets.whatif.inputs import input_paths

_HOURS_A_WEEK = 168
# Variables in these units grow in proportion to the demand.
_EXTENSIVE_UNITS = ("cases", "cases/step", "hours/step")
# A gap between the real stock and the modelled one, as a change to finish_rate opens, drains like the stock.
_OUTFLOW = {
    "modelled.finish_rate": "lag(modelled.cases_in_process, 1) + arrival_rate - modelled.cases_in_process",
    "catching_up": "(lag(cases_in_process, 1) - lag(modelled.cases_in_process, 1)) / (1 + usual_stay)",
    "finish_rate": "max(0, min(lag(cases_in_process, 1) + arrival_rate, modelled.finish_rate + catching_up))",
}
# The demand against the baseline's, and the cases and hours that the queues add. The small numbers keep
# divisors above 0.
_DEMAND = {
    "recent_arrivals": "lag(recent_arrivals, 1) + (arrival_rate - lag(recent_arrivals, 1)) / (1 + usual_stay)",
    "baseline.recent_arrivals": "lag(baseline.recent_arrivals, 1)"
    " + (baseline.arrival_rate - lag(baseline.recent_arrivals, 1)) / (1 + usual_stay)",
    DEMAND_RATIO: "(max(recent_arrivals, 0) + 0.000001) / (baseline.recent_arrivals + 0.000001)",
    # The discovered equations scale the baseline's queues with the demand.
    "implied_held": "baseline.held + (demand_ratio - 1) * min(baseline.held, fitted.cases_in_process / demand_ratio)",
    "modelled.cases_in_process": "max(0, fitted.cases_in_process + (held - implied_held))",
    # Little's law.
    "extra_hours": "(cases_in_process - fitted.cases_in_process) / (usual_arrivals * max(demand_ratio, 0.1))"
    " * hours_per_step",
    "effort_ratio": "mean_effort / baseline.mean_effort",
}
# The general variables: what the discovered equations give, corrected for staff, effort and queues.
_CORRECTED = {
    RESOURCES: "fitted.unique_resources * (total_staff / usual_staff)",
    catalogue.ACTIVE_TIME: "fitted.process_active_time * ((hours + 0.000001) / (baseline.hours + 0.000001))",
    SERVICE: "fitted.avg_service_time * effort_ratio",
    WAITING: "max(0, fitted.avg_waiting_time + extra_hours - (effort_ratio - 1) * hours_per_case * clock_ratio)",
    catalogue.TIME_IN_PROCESS: "max(0, fitted.avg_time_in_process + extra_hours)",
}


@dataclass(frozen=True)
class Baseline:
    """The model from today on, with nothing changed.

    Attributes:
        draft: Its equations, parameters and levers.
        future: The steps of the horizon.
        inputs: Each input's future values, as steps by runs.
        table: Every active step up to today.
        backtest: The model's free runs from origins before today, which size its error.
        study: The settings.
    """

    draft: Draft
    future: Future
    inputs: dict[str, np.ndarray]
    table: pd.DataFrame
    backtest: pd.DataFrame
    study: Study


def capacity_table(
    table: pd.DataFrame, clean: pd.DataFrame | None, calendar: pd.DataFrame | None, window: Window, study: Study
) -> pd.DataFrame:
    """The pools of staff, with queues that match the log's.

    Args:
        table: Every active step up to today.
        clean: The clean log; None for a ready SD-log.
        calendar: The work calendar; None for a ready SD-log.
        window: The length of a step.
        study: Says what the pools are.

    Returns:
        A row per pool and parameter of `Pool`, and one per calendar slot of its shifts. A value is null where
        the log does not show it.
    """
    draft = Draft(History.of(table))
    usual = _add_usual(draft, table, pace_of(table, calendar, window), study)
    draft.history.values[OF_BASELINE + ARRIVALS] = draft.history.values[ARRIVALS]
    pools = measure_pools(table, clean, calendar, window, study)
    return pool_table([with_calibrated_queue(pool, draft, usual) for pool in pools])


def baseline_of(
    equations: pd.DataFrame,
    table: pd.DataFrame,
    cohorts: pd.DataFrame | None,
    backtest: pd.DataFrame,
    capacity: pd.DataFrame,
    calendar: pd.DataFrame | None,
    window: Window,
    study: Study,
) -> Baseline:
    """Carry the fitted model past today, with forecasts of its inputs and, where it applies, the capacity structure.

    Args:
        equations: The table of equations, fitted on every step up to today.
        table: Those steps.
        cohorts: The cohorts of cases up to today, if known.
        backtest: The equations' backtest.
        capacity: The table of `capacity_table`.
        calendar: The work calendar; None for a ready SD-log.
        window: The length of a step.
        study: Gives the `whatif` and `model` settings.

    Returns:
        The baseline, for a `ScenarioRunner`.
    """
    model, future = from_table(equations), future_of(table, calendar, window, study.whatif.horizon)
    ahead = pd.DataFrame({"step_start": future.starts, "split": "holdout", CALENDAR_SLOT: future.slots})
    draft = Draft(History.of(pd.concat([table, ahead], ignore_index=True), cohorts))
    inputs = _add_inputs(draft, model, table, future, study)
    usual = _add_usual(draft, table, future.pace, study)
    if study.model.file:
        draft.equations |= {equation.name: equation for equation in model}
        draft.levers += [e.name for e in model if isinstance(e.expression, Number) and e.expression.value]
    elif FINISHES in study.model.exogenous:
        draft.equations |= {equation.name: equation for equation in model}
        draft.redefine(FINISHES, call("min", Ref(OF_BASELINE + FINISHES), Ref(STOCK, 1) + Ref(ARRIVALS)))
    elif study.whatif.capacity.use and FINISHES not in study.model.equations:
        _add_fitted(draft, model, equations, with_capacity=True, given=set(study.model.equations))
        add_queues(draft, pools_of(capacity), usual, study.whatif.capacity)
        _add_corrections(draft, table, usual)
    else:
        _add_fitted(draft, model, equations, with_capacity=False, given=set())
        draft.define("modelled." + STOCK, Ref(FITTED + STOCK), "cases", table[STOCK].iloc[-1])
    if "staff" not in draft.equations and RESOURCES in draft.equations:
        draft.aliases["staff"] = RESOURCES, 1.0
    return Baseline(draft, future, inputs, table, backtest, study)


def _add_inputs(
    draft: Draft, model: list[Equation], table: pd.DataFrame, future: Future, study: Study
) -> dict[str, np.ndarray]:
    """Make each input a lever, and give the paths of its future values."""
    history, settings, inputs = draft.history, study.whatif, {}
    read = {ref.name for equation in model for ref in reads(equation)} - {equation.name for equation in model}
    names = sorted({ARRIVALS, *study.model.exogenous, *read} - {CALENDAR_SLOT, STEP_NUMBER})
    for name in settings.inputs.keys() - set(names):
        raise InputError("whatif.inputs", f"{name!r} is no input of the model", suggest(name, names))
    past = slice(0, history.split)
    for name in names:
        method, seed = settings.inputs.get(name, settings.input_method), [settings.seed, *name.encode()]
        values = history.filled(name)[past]
        paths = input_paths(method, values, history.slots[past], future.slots, settings.runs, seed)
        inputs[OF_BASELINE + name] = paths
        history.values[OF_BASELINE + name] = np.append(values, paths.mean(axis=1))
        draft.define(name, Ref(OF_BASELINE + name))
        draft.levers.append(name)
    return inputs


def _add_usual(draft: Draft, table: pd.DataFrame, pace: Pace, study: Study) -> RecentMeans:
    """Add the constants that say how long a step is, and what is usual lately."""
    recent = recent_steps(table)
    usual = RecentMeans(recent[ARRIVALS].mean() or table[ARRIVALS].mean() or 1.0, pace.working_hours)
    hours = usual.working_hours if study.variables.durations == "working" else _HOURS_A_WEEK * pace.weeks
    for name, value, meaning in (
        ("days_per_step", pace.days, "Working days in a step"),
        ("weeks_per_step", pace.weeks, "Weeks from one active step to the next"),
        ("hours_per_step", hours, "The same in hours, on the clock of the durations"),
        ("working_hours_per_step", usual.working_hours, "Working hours in a step"),
        ("usual_arrivals", usual.arrivals, "Arrivals per step, lately"),
        ("usual_backlog", recent[STOCK].mean() or 1.0, "Cases in process, lately"),
        ("usual_stay", recent[STOCK].mean() / usual.arrivals, "Steps that a case stays, lately"),
    ):
        draft.constant(name, value, "estimated", meaning)
    return usual


def _add_fitted(draft: Draft, model: list[Equation], table: pd.DataFrame, with_capacity: bool, given: set[str]) -> None:
    """The discovered equations, on a stock of their own.

    With a capacity structure they see the process at the baseline's scale, since what more demand does
    to queues is that structure's to say.
    """
    owner = dict(zip(table["name"], table["variable"], strict=True))
    moved = {STOCK, FINISHES} | (GENERAL.keys() & owner.keys() if with_capacity else set())
    extensive = {e.name for e in model if (e.unit or kind_of(e.name).unit) in _EXTENSIVE_UNITS} | {ARRIVALS}
    for equation in model:
        name, expression = equation.name, equation.expression
        if with_capacity and name not in given and (owner[name] == FINISHES or name in GENERAL):
            expression = at_usual_scale(expression, extensive, name in extensive and owner[name] == FINISHES)
        if with_capacity or owner[name] == FINISHES:
            expression = substitute(expression, lambda r: Ref(FITTED + r.name, r.lag) if r.name in moved else r)
        new_name = FITTED + name if name in moved else name
        draft.equations[new_name] = replace(
            equation, name=new_name, expression=expression, unit=equation.unit or kind_of(name).unit
        )
    for name in moved:
        draft.history.values[FITTED + name] = draft.history.values[name]
    backlog_today = draft.history.value(STOCK, draft.history.split - 1)
    draft.stock(FITTED + STOCK, [FITTED + "inflow"], [FITTED + FINISHES], backlog_today, "cases")
    draft.define(FITTED + "inflow", Ref(ARRIVALS), "cases/step")
    draft.write(_OUTFLOW, str)
    draft.equations[STOCK] = STOCK_BALANCE


def _add_corrections(draft: Draft, table: pd.DataFrame, usual: RecentMeans) -> None:
    """Join the queues to the discovered equations, and let changes to logged variables act on the levers."""
    draft.write(_DEMAND, str)
    starts = {"recent_arrivals": usual.arrivals, "baseline.recent_arrivals": usual.arrivals}
    for name, start in (starts | {"modelled." + STOCK: table[STOCK].iloc[-1]}).items():
        draft.define(name, draft.equations[name].expression, "cases" if STOCK in name else "cases/step", start)
    draft.define("clock_ratio", Ref("hours_per_step") / Ref("working_hours_per_step"))
    draft.write({name: text for name, text in _CORRECTED.items() if FITTED + name in draft.equations}, str)
    recent = recent_steps(table)
    if FITTED + RESOURCES in draft.equations:
        staff = sum(p.value for name, p in draft.parameters.items() if name.startswith("usual_staff["))
        draft.aliases[RESOURCES] = "staff", staff / (recent[RESOURCES].mean() or np.nan)
    if FITTED + SERVICE in draft.equations:
        draft.aliases[SERVICE] = "service_factor", 1 / (recent[SERVICE].mean() or np.nan)
