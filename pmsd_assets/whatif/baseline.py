"""The baseline: the model refitted up to today, with its levers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pmsd_assets.config.amounts import typed
from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.discovery.capacity.pools import pools_of, recent_steps, usual_arrivals
from pmsd_assets.discovery.capacity.queues import HANDED_ON
from pmsd_assets.discovery.influences.trials import kept_influences
from pmsd_assets.equations.engine import DivergenceError, run
from pmsd_assets.equations.equation import CALENDAR_SLOT, CLOCKS, Equation, from_table, reads
from pmsd_assets.equations.expression import Number, Ref, call
from pmsd_assets.equations.history import NOISE, History
from pmsd_assets.errors import InputError, suggest
from pmsd_assets.forecast.arrivals import Demand
from pmsd_assets.forecast.finish_chances import FinishChances
from pmsd_assets.forecast.future import Future, Pace, future_of
from pmsd_assets.forecast.influence import (
    ON_ARRIVALS,
    ON_FINISHING,
    Influence,
    acting_on,
    influence_equations,
    influenced,
)
from pmsd_assets.forecast.inputs import input_paths
from pmsd_assets.forecast.leaning import LEAN, believed_share, lean
from pmsd_assets.forecast.stretching import STRETCH
from pmsd_assets.forecast.yearly import STRENGTHS
from pmsd_assets.sd.units import UNIT_CONSTANTS
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, HOLIDAY, RESOURCES, STOCK, UNEXPLAINED, part_of
from pmsd_assets.sdlog.head_counts import ROSTER, head_count_among
from pmsd_assets.sdlog.roster import people_on_roster
from pmsd_assets.whatif.draft import OF_BASELINE, Draft
from pmsd_assets.whatif.levers.influence_doubts import describe_influences
from pmsd_assets.whatif.levers.pool_levers import add_pool_levers
from pmsd_assets.whatif.measure_record import MeasureRecord

_HOURS_A_WEEK = 168
# What more demand does to the backlog is measured with this share more.
_MORE_DEMAND = 0.05


@dataclass(frozen=True)
class ForecastModel:
    """The tables from which questions are answered.

    Attributes:
        equations: The model, fitted on every step up to today.
        table: Those steps.
        cohorts: The cohorts of cases up to today, if known.
        capacity: The pools of staff.
        holidays: The process's holidays, past and future.
        influences: What was tried on the arrivals and the pace.
        backtest: The free runs from origins before today, which size the errors of all but the backlog.
        replays: Past forecasts beside what happened, which size the backlog's band.
        measure_replays: The same for throughput, stays and segments.
    """

    equations: pd.DataFrame
    table: pd.DataFrame
    cohorts: pd.DataFrame | None
    capacity: pd.DataFrame
    holidays: pd.DataFrame = field(default_factory=pd.DataFrame)
    influences: pd.DataFrame = field(default_factory=pd.DataFrame)
    backtest: pd.DataFrame = field(default_factory=pd.DataFrame)
    replays: pd.DataFrame = field(default_factory=pd.DataFrame)
    measure_replays: pd.DataFrame = field(default_factory=pd.DataFrame)


@dataclass(frozen=True)
class CaseTables:
    """What an event log shows of single cases.

    Attributes:
        time_spent: Where their time goes, by activity.
        recent: Those that finished lately.
        open: Those that are open today.
        calendar: The work calendar.
        chosen: Those that a question names.
        record: How the open cases' chances fared in the replays.
        due_record: The same for their own due dates.
        facts: The columns that were used, as `Measured` has them.
    """

    time_spent: pd.DataFrame
    recent: pd.DataFrame
    open: pd.DataFrame
    calendar: pd.DataFrame
    chosen: pd.DataFrame = field(default_factory=pd.DataFrame)
    record: pd.DataFrame = field(default_factory=pd.DataFrame)
    due_record: pd.DataFrame = field(default_factory=pd.DataFrame)
    facts: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Baseline:
    """The model from today on, with nothing changed.

    Attributes:
        draft: Its equations, parameters and levers.
        future: The steps of the horizon.
        inputs: Each input's future values, as steps by runs.
        demand: What the log shows of the arrivals.
        fitted: The tables that it was made from.
        study: The settings.
        cases: None for a ready SD-log.
    """

    draft: Draft
    future: Future
    inputs: dict[str, np.ndarray]
    demand: Demand
    fitted: ForecastModel
    study: Study
    cases: CaseTables | None = None

    @property
    def table(self) -> pd.DataFrame:
        """Every active step up to today."""
        return self.fitted.table

    @cached_property
    def pool_names(self) -> dict[str, str]:
        """By pool of the model, what to call it."""
        pools = [part_of(name) for name in self.draft.parameters if name.startswith("usual_staff[")]
        names = {}
        if self.cases:
            named_pools = self.cases.time_spent[["pool", "pool_name"]].dropna()
            names = dict(named_pools.to_numpy())
        return {pool: names.get(pool, pool) for pool in pools}

    @property
    def has_chain(self) -> bool:
        """Whether the model is the default one, with one ageing chain for the whole process."""
        return STRETCH in self.draft.equations

    @cached_property
    def chain(self) -> FinishChances:
        """The chances of single cases. Whatever the model, they add up to its backlog."""
        history = self.draft.history
        moving = [own for own in acting_on(ON_FINISHING, self.influences) if own.series]
        if self.has_chain and not moving:
            return FinishChances.of(history)
        # The lean is no part of the process, so the chances are the same with it and without.
        equations = [Equation(LEAN, Number(1.0)) if own.name == LEAN else own for own in self.draft.finished()]
        try:
            values = run(equations, history, history.split, len(history))
        except DivergenceError:  # The ensemble will say where.
            return FinishChances.of(history)
        if self.has_chain:
            return FinishChances.of(history, {influence: values[influence.name] for influence in moving})
        return FinishChances.of(history).matched_to(values[STOCK], values[ARRIVALS], history)

    @cached_property
    def influences(self) -> tuple[Influence, ...]:
        """Those that the model has."""
        return tuple(own for own in kept_influences(self.fitted.influences) if own.name in self.draft.equations)

    @cached_property
    def record(self) -> MeasureRecord:
        return MeasureRecord(self.fitted.measure_replays)

    @property
    def is_working(self) -> bool:
        """Whether times are in working hours."""
        return self.study.counts_working_hours

    def with_runs(self, runs: int) -> "Baseline":
        """As it would be if the study asked for so many runs."""
        settings = self.study.whatif.model_copy(update={"runs": runs})
        study = self.study.model_copy(update={"whatif": settings})
        inputs = {}
        for name in self.inputs:
            inputs[name] = _paths(name.removeprefix(OF_BASELINE), self.demand, self.future, study)
        return replace(self, inputs=inputs, study=study)

    def with_cases(self, cases: CaseTables) -> "Baseline":
        """The same with these cases. They change nothing of its chances, which are not worked out again."""
        changed = replace(self, cases=cases)
        vars(changed)["chain"] = self.chain
        return changed

    def hours_in(self, time: str) -> float:
        """A time such as 5d, on the clock of the study's durations."""
        return self.future.pace.working_hours_in(time) if self.is_working else typed(time).hours()


def _history_ahead(fitted: ForecastModel, calendar: pd.DataFrame | None, future: Future) -> History:
    """The history up to today, followed by the future's steps, of which only the calendar is known."""
    ahead = pd.DataFrame({"step_start": future.starts, "split": "holdout", CALENDAR_SLOT: future.slots})
    if calendar is not None and HOLIDAY in fitted.table:
        ahead[HOLIDAY] = future.holiday_shares(fitted.holidays, calendar)
    return History.of(pd.concat([fitted.table, ahead], ignore_index=True), fitted.cohorts)


def baseline_of(
    fitted: ForecastModel, calendar: pd.DataFrame | None, window: Window, study: Study, cases: CaseTables | None = None
) -> Baseline:
    """Carry the fitted model past today, with forecasts of its inputs. None of its equations changes.

    Args:
        fitted: The model up to today.
        calendar: The work calendar; None for a ready SD-log.
        window: The length of a step.
        study: Gives the `whatif` and `model` settings.
        cases: What questions about single cases and activities need.

    Returns:
        The baseline, for a `ScenarioRunner`.
    """
    model = from_table(fitted.equations)
    table = fitted.table
    future = future_of(table, calendar, window, study.whatif.horizon)
    draft = Draft(_history_ahead(fitted, calendar, future))
    influences = kept_influences(fitted.influences)
    is_forecast = forecasts_arrivals(study) and not any(equation.name == ARRIVALS for equation in model)
    on_arrivals = acting_on(ON_ARRIVALS, influences) if is_forecast else ()
    demand = Demand.of(draft.history.until(draft.history.split), on_arrivals)
    model += influence_equations(on_arrivals)
    inputs = _add_inputs(draft, model, demand, future, study)
    _add_usual(draft, table, future.pace, study)
    draft.equations |= {equation.name: equation for equation in model}
    if study.model.file:
        draft.levers += [e.name for e in model if _is_lever(e)]
    elif FINISHES in study.model.exogenous:
        could_finish = Ref(STOCK, 1) + Ref(ARRIVALS)
        draft.redefine(FINISHES, call("min", Ref(OF_BASELINE + FINISHES), could_finish))
    elif HANDED_ON in draft.equations:
        add_pool_levers(draft, pools_of(fitted.capacity), table, study.whatif.capacity)
    if "staff" not in draft.equations and RESOURCES in draft.equations:
        draft.aliases["staff"] = RESOURCES, 1.0
    describe_influences(draft, influences)
    if is_forecast:
        _add_what_moves_arrivals(draft, demand)
        _add_lean(draft, believed_share(fitted.replays))
    draft.levers += [name for name in STRENGTHS if name in draft.equations]
    return Baseline(draft, future, inputs, demand, fitted, study, cases)


def forecasts_arrivals(study: Study) -> bool:
    """Whether they are forecast, and not replayed, drawn or kept at their mean."""
    return study.whatif.inputs.get(ARRIVALS, study.whatif.input_method) == "forecast"


def backlog_at_demand(draft: Draft, factors: list[float]) -> list[np.ndarray]:
    """For each factor, the backlog in a run on so many times the mean arrivals."""
    history = draft.history
    equations = draft.finished()
    name = OF_BASELINE + ARRIVALS
    arrivals = history.values[name][history.split :]
    return [run(equations, history, history.split, len(history), {name: k * arrivals})[STOCK] for k in factors]


def backlog_by_demand(draft: Draft) -> tuple[np.ndarray, np.ndarray]:
    """The backlog on the mean arrivals; and what 1% more of them add to it, times 100."""
    backlog, with_more = backlog_at_demand(draft, [1, 1 + _MORE_DEMAND])
    return backlog, (with_more - backlog) / _MORE_DEMAND


def _add_what_moves_arrivals(draft: Draft, demand: Demand) -> None:
    """Let the season, the holidays and the influences act on the arrivals, whose input is then without them."""
    draft.equations |= {equation.name: equation for equation in demand.yearly.equations("arrivals")}
    by_the_year = demand.yearly.applied(Ref(OF_BASELINE + ARRIVALS), "arrivals")
    draft.redefine(ARRIVALS, influenced(by_the_year, demand.influences))
    draft.history.values[OF_BASELINE + ARRIVALS][: draft.history.split] /= demand.explained


def _add_lean(draft: Draft, believed: float) -> None:
    if believed == 1:
        return
    try:
        backlog, by_demand = backlog_by_demand(draft)
    except DivergenceError:  # The ensemble will say where.
        return
    today = draft.history.value(STOCK, draft.history.split - 1)
    meaning = f"A factor on the arrivals, since the replays bear out only {believed:.0%} of a forecast's change"
    draft.constant(LEAN, 1 + lean(backlog - today, by_demand, believed), "estimated", meaning)
    draft.redefine(ARRIVALS, draft.equations[ARRIVALS].expression * Ref(LEAN))


def _is_lever(equation: Equation) -> bool:
    """A constant of the user's own model; but no helper of ours, and no unit that an export added."""
    is_constant = isinstance(equation.expression, Number) and bool(equation.expression.value)
    return is_constant and not equation.initial and equation.name not in UNIT_CONSTANTS.values()


def _add_inputs(
    draft: Draft, model: list[Equation], demand: Demand, future: Future, study: Study
) -> dict[str, np.ndarray]:
    """Make each input a lever, and give the paths of its future values."""
    history = draft.history
    names = _input_names(model, study)
    for name in study.whatif.inputs.keys() - set(names):
        raise InputError("whatif.inputs", f"{name!r} is no input of the model", suggest(name, names))
    inputs = {}
    for name in names:
        paths = _paths(name, demand, future, study)
        inputs[OF_BASELINE + name] = paths
        past = history.filled(name)[: history.split]
        history.values[OF_BASELINE + name] = np.append(past, paths.mean(axis=1))
        draft.define(name, Ref(OF_BASELINE + name))
        if not name.startswith(NOISE) and name not in (ROSTER, UNEXPLAINED):
            draft.levers.append(name)
    return inputs


def _input_names(model: list[Equation], study: Study) -> list[str]:
    """The arrivals, the study's exogenous variables, and whatever else the model reads but has no equation for."""
    read = {ref.name for equation in model for ref in reads(equation)}
    defined = {equation.name for equation in model}
    inputs = {ARRIVALS, *study.model.exogenous} | (read - defined)
    return sorted(inputs - set(CLOCKS))


def _paths(name: str, demand: Demand, future: Future, study: Study) -> np.ndarray:
    """One input's future values, as steps by runs."""
    settings = study.whatif
    past = demand.history
    method = settings.inputs.get(name, settings.input_method)
    seed = [settings.seed, *name.encode()]
    if name.startswith(NOISE):
        return np.random.default_rng(seed).random((len(future), settings.runs))
    if name == ARRIVALS and forecasts_arrivals(study):
        return demand.paths(future.slots, settings.runs, seed)
    if name == ROSTER and study.variables.roster:
        edges = future.starts.union(future.ends)
        planned = people_on_roster(study.variables.roster, edges)[edges.get_indexer(future.starts)]
        return np.tile(planned[:, None], settings.runs)
    if name == head_count_among(past.variables) and name not in settings.inputs:
        # A team stays as it is until somebody decides otherwise.
        return np.full((len(future), settings.runs), past.filled(name)[-1])
    if name == UNEXPLAINED:
        method = settings.inputs.get(name, "mean")
    return input_paths(method, past.filled(name), past.slots, future.slots, settings.runs, seed)


def _add_usual(draft: Draft, table: pd.DataFrame, pace: Pace, study: Study) -> None:
    """Add the constants that say how long a step is, and what is usual lately."""
    recent = recent_steps(table)
    arrivals = usual_arrivals(table)
    hours = pace.working_hours if study.variables.durations == "working" else _HOURS_A_WEEK * pace.weeks
    for name, value, unit, meaning in (
        ("days_per_step", pace.days, "days/step", "Working days in a step"),
        ("weeks_per_step", pace.weeks, "weeks/step", "Weeks from one active step to the next"),
        ("hours_per_step", hours, "hours/step", "The same in hours, on the clock of the durations"),
        ("working_hours_per_step", pace.working_hours, "hours/step", "Working hours in a step"),
        ("usual_arrivals", arrivals, "cases/step", "Arrivals per step, lately"),
        ("usual_backlog", recent[STOCK].mean() or 1.0, "cases", "Cases in process, lately"),
        ("usual_stay", recent[STOCK].mean() / arrivals, "step", "Steps that a case stays, lately"),
    ):
        draft.constant(name, value, "estimated", meaning, unit)
