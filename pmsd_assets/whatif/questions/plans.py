"""The cheapest staff per pool that meets a target with a stated probability, and the next best plans."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pmsd_assets.config.scenario import Change, Plan
from pmsd_assets.discovery.capacity.queues import WORKED_ON
from pmsd_assets.equations.engine import Run
from pmsd_assets.equations.expression import Number, Ref, call
from pmsd_assets.errors import InputError, listed, suggest
from pmsd_assets.progress import progress
from pmsd_assets.sdlog.catalogue import STOCK, scope_name
from pmsd_assets.whatif.draft import Draft
from pmsd_assets.whatif.ensemble import run_ensemble
from pmsd_assets.whatif.levers.everyday_names import pool_of
from pmsd_assets.whatif.levers.pool_levers import has_assumed_staff, premise_of
from pmsd_assets.whatif.operations import Operation
from pmsd_assets.whatif.questions.cheapest import MOST_TRIALS, Moves, Trial, cheapest
from pmsd_assets.whatif.questions.goals import Solution
from pmsd_assets.whatif.questions.targets import Target
from pmsd_assets.whatif.usual import BaselineRuns
from pmsd_assets.whatif.verdicts import flagged

_SHOWN_PLANS = 5
# A pool may grow by this many times its size and two people more, and keeps half a person.
_MOST_GROWTH, _FEWEST_PEOPLE = 3, 0.5
# A large pool changes by whole people, but in steps of about this share of it.
_FINEST_SHARE = 0.05
# A run that misses by less has met the target.
_ROUNDING = 1e-9
PLAN_COLUMNS = {"rank": "int64", "pool": "str", "people": "float64", "change": "float64"} | dict.fromkeys(
    ("cost_a_day", "staff_cost_a_day", "waiting_cost_a_day", "probability", "result"), "float64"
)
PLAN_COLUMNS["verdict"] = "str"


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
        fewest = -int(max(self.people - _FEWEST_PEOPLE, 0) // self.stride)
        return range(fewest, int((_MOST_GROWTH * self.people + 2) // self.stride) + 1)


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
    baseline, pools = runs.baseline, _pools(draft, plan, runs, place)
    planned = _with_added_people(draft, pools, plan, runs, place)
    target = Target(plan.result, plan.value, draft, runs, True, place) if plan.result else None
    rows: dict[Moves, dict[str, float]] = {}

    def run_with(moves: Moves) -> Run:
        added = {pool.added: np.array(float(move * pool.stride)) for pool, move in zip(pools, moves, strict=True)}
        return run_ensemble(planned, baseline, place, added, doubting=True)

    def trial(moves: Moves) -> Trial:
        values = run_with(moves)
        staff = sum(pool.cost * values["staff" + pool.scope].mean() for pool in pools)
        waiting = values[STOCK].mean() - sum(values[WORKED_ON + pool.scope].mean() for pool in pools)
        waiting = plan.cost_per_waiting_case * max(waiting, 0)
        margins = target.margins(values) + _ROUNDING if target else np.zeros(1)
        rows[moves] = {"cost_a_day": staff + waiting, "staff_cost_a_day": staff, "waiting_cost_a_day": waiting}
        rows[moves] |= {"probability": float(np.mean(margins >= 0)) if target else np.nan}
        rows[moves] |= {"result": target.values(values).mean() if target else np.nan}
        bar.update()
        return Trial(staff + waiting, -np.quantile(margins, 1 - plan.probability, method="lower"))

    in_force = float(run_ensemble(planned, baseline, place)["change_plan.weight"].mean())
    move_costs = [in_force * pool.stride * pool.cost for pool in pools]
    with progress(None, "trying plans", MOST_TRIALS) as bar:
        best, is_certain = cheapest(trial, [pool.moves for pool in pools], move_costs, _SHOWN_PLANS)
    premise = premise_of(draft, "staff")
    assumption = f" That holds if {premise}." * bool(premise)
    if premise and target:
        as_logged = Target(target.result, plan.value, draft, runs, False, place)
        chance = np.mean(as_logged.margins(run_ensemble(draft, baseline, place)) >= -_ROUNDING)
        assumption += f" If they have time to spare, today's staff meets it with a probability of {chance:.0%}."
    if not best:
        assert target
        most = rows[tuple(pool.moves[-1] for pool in pools)]
        sentence = (
            f"No staff gives {target.text} with a probability of {plan.probability:.0%}. With about four times as many "
            f"people the result is {target.spoken(most['result'])}, and the probability {most['probability']:.0%}."
        )
        return Solution(draft, "plan_out_of_reach", sentence + target.warning + assumption)
    verdict = target.verdict if target else runs.verdicts.on(STOCK)
    table = pd.DataFrame(
        {"rank": rank, "pool": pool.name, "people": pool.people + move * pool.stride, "change": move * pool.stride}
        | rows[moves]
        | {"verdict": verdict}
        for rank, moves in enumerate(best, 1)
        for pool, move in zip(pools, moves, strict=True)
    ).astype(PLAN_COLUMNS)
    for pool, move in zip(pools, best[0], strict=True):
        planned.constant(pool.added, move * pool.stride, "estimated", f"People whom the plan adds to {pool.name}")
    sentence = _sentence(table[table["rank"] == 1], target) + assumption
    sentence += f" The search stopped after {MOST_TRIALS} plans, so a cheaper one may exist." * (not is_certain)
    return Solution(planned, "plan", sentence, table)


def _pools(draft: Draft, plan: Plan, runs: BaselineRuns, place: str) -> list[_Pool]:
    names = runs.baseline.pool_names
    if not names:
        raise InputError(place, "the model has no pools of staff", "Leave whatif.capacity.use on, and the finish rate.")
    if has_assumed_staff(draft):
        remedy = "Give their number with --people, or in whatif.capacity.people."
        raise InputError(place, "the log does not show how many people work on these cases", remedy)
    costs = dict.fromkeys(names, plan.cost_per_person)
    for typed, cost in plan.cost_by_pool.items():
        if (pool := pool_of(typed, runs.baseline)) is None:
            raise InputError(place, f"the model has no pool {typed!r}", suggest(typed, names.values()))
        costs[pool] = cost
    if missing := [names[pool] for pool, cost in costs.items() if not cost]:
        raise InputError(place, f"the people of {listed(missing)} have no cost", "Give a cost per person and day.")
    pools = []
    for pool, name in names.items():
        people = draft.parameters["usual_staff" + (scope := scope_name("organisation", pool))].value
        pools.append(_Pool(name, scope, people, max(1, round(_FINEST_SHARE * people)), costs[pool] or 0))
    return pools


def _with_added_people(draft: Draft, pools: list[_Pool], plan: Plan, runs: BaselineRuns, place: str) -> Draft:
    planned = draft.copy()
    timing = Operation(Change(variable="staff", step=0, at=plan.at), "change_plan", planned, runs.baseline, place)
    planned.define("change_plan.weight", timing.weight() or Number(1.0))
    for pool in pools:
        planned.constant(pool.added, 0, "given", "")
        staff = Ref(planned.set_aside("staff" + pool.scope)) + Ref("change_plan.weight") * Ref(pool.added)
        planned.redefine("staff" + pool.scope, call("max", 0, staff))
    return planned


def staffing(rows: pd.DataFrame) -> str:
    """One plan's rows in words, such as `front 4 (+1), specialists 3`."""
    return ", ".join(
        f"{row.pool} {round(row.people, 1):g}" + f" ({row.change:+g})" * bool(row.change) for row in rows.itertuples()
    )


def _sentence(rows: pd.DataFrame, target: Target | None) -> str:
    first = rows.iloc[0]
    aim = f" for {target.text}" if target else ""
    sentence = f"The cheapest staff{aim}: {staffing(rows)}, at a cost of {first['cost_a_day']:,.0f} a working day."
    if not target:
        return flagged(sentence, first["verdict"])
    return f"{sentence} The probability of meeting it is {first['probability']:.0%}.{target.warning}"
