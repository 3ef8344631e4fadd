"""The cheapest staff per pool that meets a target with a stated probability, and the next best plans."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pmsd_assets.config.scenario import Change, Plan
from pmsd_assets.discovery.capacity.queues import WORKED_ON
from pmsd_assets.equations.engine import Run
from pmsd_assets.equations.expression import Number, Ref, call
from pmsd_assets.errors import InputError, listed, suggest
from pmsd_assets.frames import typed_table
from pmsd_assets.progress import count_off
from pmsd_assets.sdlog.catalogue import STOCK, scope_name
from pmsd_assets.whatif.draft import Draft
from pmsd_assets.whatif.ensemble import run_ensemble
from pmsd_assets.whatif.levers.everyday_names import pool_of
from pmsd_assets.whatif.levers.pool_levers import has_assumed_staff, premise_of
from pmsd_assets.whatif.operations import Operation
from pmsd_assets.whatif.questions.cheapest import MOST_TRIALS, Moves, Trial, cheapest
from pmsd_assets.whatif.questions.goals import Solution, what_else_would
from pmsd_assets.whatif.questions.targets import Target
from pmsd_assets.whatif.usual import BaselineRuns
from pmsd_assets.whatif.verdicts import flagged

_SHOWN_PLANS = 5
# A pool may grow by this many times its size, and by two people more.
_MOST_GROWTH = 3
# A pool is never emptied.
_FEWEST_PEOPLE = 0.5
# A large pool changes by whole people, but in steps of about this share of it.
_FINEST_SHARE = 0.05
# A run that misses by less has met the target.
_ROUNDING = 1e-9
# If the wanted probability is out of reach, a plan is made for a lower one: this far below the best, and at least that.
_PROBABILITY_TO_SPARE = 0.02
_LEAST_PROBABILITY = 0.5
# How much of a plan is in force in each step.
_WEIGHT = "change_plan.weight"
PLAN_COLUMNS = {
    "rank": "int64",
    "pool": "str",
    "people": "float64",
    "change": "float64",
    "cost_a_day": "float64",
    "staff_cost_a_day": "float64",
    "waiting_cost_a_day": "float64",
    "probability": "float64",
    "result": "float64",
    "verdict": "str",
}


class _Outcome(NamedTuple):
    """What one plan costs and does, in the order of `PLAN_COLUMNS`. Without a target, the last two are NaN."""

    cost: float
    staff_cost: float
    waiting_cost: float
    probability: float = np.nan
    result: float = np.nan


@dataclass(frozen=True)
class _Pool:
    """One pool's part in a plan: its `people` on a usual day, and by how many one move changes that."""

    name: str
    scope: str
    people: float
    stride: int
    cost: float

    @property
    def added(self) -> str:
        return f"change_plan.people{self.scope}"

    @property
    def moves(self) -> range:
        """The numbers of strides by which a plan may change the pool; negative for fewer people."""
        can_go = max(self.people - _FEWEST_PEOPLE, 0)
        can_come = _MOST_GROWTH * self.people + 2
        return range(-int(can_go // self.stride), int(can_come // self.stride) + 1)


def cheapest_plan(draft: Draft, plan: Plan, runs: BaselineRuns, place: str) -> Solution:
    """Search whole people more or fewer per pool. Each plan is judged by the runs that draw what is in doubt.

    Args:
        draft: The scenario's model, which is not changed.
        plan: The target, its probability, and the costs.
        runs: The baseline's ensembles.
        place: Where the plan is written, for error messages.

    Returns:
        The model with the cheapest plan, a sentence, and a table with a row per plan and pool.

    Raises:
        InputError: If the model has no staff, their number or cost is unknown, or the target is not understood.
    """
    baseline = runs.baseline
    pools = _pools(draft, plan, runs, place)
    planned = _with_added_people(draft, pools, plan, runs, place)
    target = Target(plan.result, plan.value, draft, runs, True, place) if plan.result else None
    outcomes: dict[Moves, _Outcome] = {}

    def trial(moves: Moves) -> Trial:
        added = {}
        for pool, move in zip(pools, moves, strict=True):
            added[pool.added] = np.array(float(move * pool.stride))
        values = run_ensemble(planned, baseline, place, added, doubting=True)
        outcomes[moves], shortfall = _judged(values, pools, plan, target)
        count_off("trying plans", len(outcomes), MOST_TRIALS)
        return Trial(outcomes[moves].cost, shortfall)

    share_in_force = float(run_ensemble(planned, baseline, place)[_WEIGHT].mean())
    move_costs = [share_in_force * pool.stride * pool.cost for pool in pools]
    best, is_certain = cheapest(trial, [pool.moves for pool in pools], move_costs, _SHOWN_PLANS)
    assumption = _assumption(draft)
    if not best:
        assert target
        most_people = tuple(pool.moves[-1] for pool in pools)
        sentence = _out_of_reach(target, plan, outcomes[most_people])
        # A probability of 79% for the most people leads to a plan for 70%.
        within_reach = np.floor(10 * (outcomes[most_people].probability - _PROBABILITY_TO_SPARE)) / 10
        if within_reach >= _LEAST_PROBABILITY:
            lesser = cheapest_plan(draft, plan.model_copy(update={"probability": within_reach}), runs, place)
            return replace(
                lesser, kind="plan_out_of_reach", sentence=f"{sentence} For {within_reach:.0%}: {lesser.sentence}"
            )
        sentence += what_else_would(draft, target, place)
        return Solution(draft, "plan_out_of_reach", sentence + target.warning + assumption)

    verdict = target.verdict if target else runs.verdicts.on(STOCK)
    table = _plan_table(best, outcomes, pools, verdict)
    for pool, move in zip(pools, best[0], strict=True):
        planned.constant(pool.added, move * pool.stride, "estimated", f"People whom the plan adds to {pool.name}")
    sentence = _sentence(table[table["rank"] == 1], target) + assumption
    if not is_certain:
        sentence += f" The search stopped after {MOST_TRIALS} plans, so a cheaper one may exist."
    return Solution(planned, "plan", sentence, table)


def _judged(values: Run, pools: list[_Pool], plan: Plan, target: Target | None) -> tuple[_Outcome, float]:
    """One plan's outcome, and its shortfall: by how much it misses the target at the wanted probability."""
    staff_cost = sum(pool.cost * values["staff" + pool.scope].mean() for pool in pools)
    worked_on = sum(values[WORKED_ON + pool.scope].mean() for pool in pools)
    waiting_cases = max(values[STOCK].mean() - worked_on, 0)
    waiting_cost = plan.cost_per_waiting_case * waiting_cases
    costs = (staff_cost + waiting_cost, staff_cost, waiting_cost)
    if not target:
        return _Outcome(*costs), 0.0
    margins = target.margins(values) + _ROUNDING
    outcome = _Outcome(*costs, probability=float(np.mean(margins >= 0)), result=target.values(values).mean())
    return outcome, -np.quantile(margins, 1 - plan.probability, method="lower")


def _plan_table(best: list[Moves], outcomes: dict[Moves, _Outcome], pools: list[_Pool], verdict: str) -> pd.DataFrame:
    rows = []
    for rank, moves in enumerate(best, 1):
        for pool, move in zip(pools, moves, strict=True):
            change = move * pool.stride
            rows.append((rank, pool.name, pool.people + change, change, *outcomes[moves], verdict))
    return typed_table(rows, PLAN_COLUMNS)


def _assumption(draft: Draft) -> str:
    """What the probability allows for that the log does not show; '' if it shows how full the staff are."""
    premise = premise_of(draft, "staff")
    return f" Half of the runs take it that {premise}." if premise else ""


def _out_of_reach(target: Target, plan: Plan, at_most: _Outcome) -> str:
    return (
        f"No staff gives {target.text} with a probability of {plan.probability:.0%}. With about four times as many "
        f"people the result is {target.spoken(at_most.result)}, and the probability {at_most.probability:.0%}."
    )


def _pools(draft: Draft, plan: Plan, runs: BaselineRuns, place: str) -> list[_Pool]:
    names = runs.baseline.pool_names
    if not names:
        raise InputError(place, "the model has no pools of staff", "Leave whatif.capacity.use on, and the finish rate.")
    if has_assumed_staff(draft):
        remedy = "Give their number with --people, or in whatif.capacity.people."
        raise InputError(place, "the log does not show how many people work on these cases", remedy)
    costs = dict.fromkeys(names, plan.cost_per_person)
    for typed, cost in plan.cost_by_pool.items():
        pool = pool_of(typed, runs.baseline)
        if pool is None:
            raise InputError(place, f"the model has no pool {typed!r}", suggest(typed, names.values()))
        costs[pool] = cost
    if missing := [names[pool] for pool, cost in costs.items() if not cost]:
        raise InputError(place, f"the people of {listed(missing)} have no cost", "Give a cost per person and day.")
    pools = []
    for pool, name in names.items():
        scope = scope_name("organisation", pool)
        people = draft.parameters["usual_staff" + scope].value
        stride = max(1, round(_FINEST_SHARE * people))
        pools.append(_Pool(name, scope, people, stride, costs[pool] or 0))
    return pools


def _with_added_people(draft: Draft, pools: list[_Pool], plan: Plan, runs: BaselineRuns, place: str) -> Draft:
    planned = draft.copy()
    timing = Operation(Change(variable="staff", step=0, at=plan.at), "change_plan", planned, runs.baseline, place)
    planned.define(_WEIGHT, timing.weight() or Number(1.0))
    for pool in pools:
        planned.constant(pool.added, 0, "given", "")
        before = Ref(planned.set_aside("staff" + pool.scope))
        staff = before + Ref(_WEIGHT) * Ref(pool.added)
        planned.redefine("staff" + pool.scope, call("max", 0, staff))
    return planned


def staffing(rows: pd.DataFrame) -> str:
    """One plan's rows in words, such as `front 4 (+1), specialists 3`."""
    pools = []
    for row in rows.itertuples():
        text = f"{row.pool} {round(row.people, 1):g}"
        if row.change:
            text += f" ({row.change:+g})"
        pools.append(text)
    return ", ".join(pools)


def _sentence(rows: pd.DataFrame, target: Target | None) -> str:
    first = rows.iloc[0]
    aim = f" for {target.text}" if target else ""
    sentence = f"The cheapest staff{aim}: {staffing(rows)}, at a cost of {first['cost_a_day']:,.0f} a working day."
    if not target:
        return flagged(sentence, first["verdict"])
    return f"{sentence} The probability of meeting it is {first['probability']:.0%}.{target.warning}"
