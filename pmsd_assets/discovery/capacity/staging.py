"""Putting the pools in front of the discovered outflow, and their levers on the other variables."""

from dataclasses import replace

import numpy as np

from pmsd_assets.config.study import Study
from pmsd_assets.discovery.candidates.outflows import ENTRY
from pmsd_assets.discovery.capacity.pools import Pool
from pmsd_assets.discovery.capacity.queues import HANDED_ON, LEVERS, QUEUE, WORKED_ON, Queue, queue_equations, queues_of
from pmsd_assets.equations.equation import Block, Equation, flows_of
from pmsd_assets.equations.expression import Expr, Number, Ref, call, rounded, substitute, total
from pmsd_assets.equations.history import History
from pmsd_assets.forecast.influence import PEOPLE_RATIO
from pmsd_assets.forecast.stretching import STRETCH
from pmsd_assets.sdlog.catalogue import ACTIVE_TIME, ARRIVALS, FINISHES, RESOURCES, SERVICE, STOCK
from pmsd_assets.sdlog.head_counts import head_count_among

EFFORT = "effect_of_service_factor"
NO_WAIT = "share_done_after_work"
# Keeps a divisor above 0.
_SHORTEST_TASKS = 0.001
# What the levers multiply, beside their effect on the queues.
_FACTORS = {RESOURCES: Ref("total_staff") / Ref("usual_staff"), SERVICE: Ref(EFFORT), ACTIVE_TIME: Ref(EFFORT)}


def with_pools(
    blocks: list[Block], pools: list[Pool], history: History, study: Study, usual_heads: float
) -> list[Block]:
    """The model with its queues for staff.

    An ageing chain was fitted on the whole backlog. Say that the pools usually hold 20% of that. The chain then hands
    them 20% of its cases, and 20% of what leaves the pools is done at once. So the backlog settles where it did.

    Args:
        blocks: The chosen equations.
        pools: The pools, upstream first.
        history: The steps that the equations were fitted on.
        study: Gives `whatif.capacity` and `model.equations`.
        usual_heads: The head count at which the pools were measured; NaN if the history has none.

    Returns:
        The blocks as they are if the study turns the pools off, gives the finish rate, or has levers of these names.
    """
    outflow = next((block for block in blocks if block.variable == FINISHES), None)
    if not (study.whatif.capacity.use and outflow) or outflow.family == "given" or LEVERS & history.values.keys():
        return blocks
    holds_backlog = outflow.family.startswith("ageing_chain")
    queues = queues_of(pools, history, study.whatif.capacity, holds_backlog)
    work = total(Ref("hours_per_case" + pool.scope) * Ref("service_factor" + pool.scope) for pool in pools)
    equations = [*_after_the_pools(outflow, queues, history), *queue_equations(queues)]
    if usual_heads > 0:
        on_roster = Ref("usual_staff") * Ref(head_count_among(history.variables)) / rounded(usual_heads)
        equations = [replace(own, expression=on_roster) if own.name == "staff" else own for own in equations]
    staged = replace(outflow, equations=(*equations, Equation(EFFORT, work / Ref("hours_per_case"))))
    return [staged if block is outflow else _with_lever(block) for block in blocks]


def _after_the_pools(outflow: Block, queues: list[Queue], history: History) -> list[Equation]:
    """The outflow's equations, for the cases that the pools hand on and no longer hold."""
    pooled = min(sum(sum(queue.shares) for queue in queues), 1.0)
    # By scope, the arrivals that enter at each part of a network.
    entries = {}
    for equation in outflow.equations:
        if equation.name.startswith(ENTRY + "["):
            entries[equation.name.removeprefix(ENTRY)] = equation.expression
    seen = _seen_after_the_pools(queues, entries)

    equations = []
    for equation in outflow.equations:
        is_entry = equation.name.removeprefix(ENTRY) in entries
        if not flows_of(equation) and not is_entry:
            equation = replace(equation, expression=substitute(equation.expression, lambda ref: seen.get(ref, ref)))
        if equation.name == FINISHES:
            equation = replace(equation, expression=Ref(NO_WAIT) * Ref(HANDED_ON) + equation.expression)
        if equation.name == STRETCH:
            equation = replace(equation, expression=_stretch_by_long_tasks(queues, history))
        if equation.name == PEOPLE_RATIO:
            equation = replace(equation, expression=_people_over_usual(queues))
        if contents := equation.contents:
            equation = replace(equation, contents=replace(contents, share=contents.share * (1 - pooled)))
        equations.append(equation)
    return [*equations, Equation(NO_WAIT, Number(rounded(pooled)))]


def _seen_after_the_pools(queues: list[Queue], entries: dict[str, Expr]) -> dict[Ref, Expr]:
    """What the outflow reads in place of the arrivals and the backlog."""
    held = total(Ref(stock + queue.pool.scope, 1) for queue in queues for stock in (QUEUE, WORKED_ON))
    seen: dict[Ref, Expr] = {
        Ref(ARRIVALS): (1 - Ref(NO_WAIT)) * Ref(HANDED_ON),
        Ref(STOCK, 1): call("max", 0, Ref(STOCK, 1) - held),
    }
    # In a network of parts, the pools' cases count to the parts at which cases enter, but cannot leave them yet.
    for scope, entering in entries.items():
        backlog = Ref(STOCK + scope, 1)
        held_of_part = substitute(entering, lambda _: held)
        seen[backlog] = call("max", 0, backlog - held_of_part)
        arrivals = Ref(ARRIVALS + scope)
        not_handed_on = substitute(entering, lambda all_arrivals: all_arrivals - Ref(HANDED_ON))
        seen[arrivals] = arrivals - not_handed_on
    return seen


def _stretch_by_long_tasks(queues: list[Queue], history: History) -> Expr:
    """Tasks that people have several of at once take no pool's time, but they are a part of a case's delay."""
    pools = [queue.pool for queue in queues if not queue.constants["task_steps"] and queue.pool.hours_per_case > 0]
    cases_in_tasks = np.array([pool.arrivals * pool.hours_per_case / pool.step_hours for pool in pools])
    backlog = history.values[STOCK][history.first :].mean()
    shares = cases_in_tasks / max(backlog, cases_in_tasks.sum())
    terms: list[Expr] = [Number(1.0)]
    for share, pool in zip(shares, pools, strict=True):
        longer_by = Ref("service_factor" + pool.scope) - 1
        terms.append(rounded(share) * longer_by)
    return total(terms)


def _people_over_usual(queues: list[Queue]) -> Expr:
    """What people can do over what they usually can. Only the pools count of which the log shows no queue."""
    terms: list[Expr] = [Number(1.0)]
    for queue in queues:
        scope = queue.pool.scope
        if not queue.pool.is_measured:
            at_work = Ref("staff" + scope) * Ref("efficiency" + scope)
            as_usual_people = at_work / call("max", Ref("service_factor" + scope), _SHORTEST_TASKS)
            terms.append((as_usual_people - Ref("usual_staff" + scope)) / Ref("usual_staff"))
    return total(terms)


def _with_lever(block: Block) -> Block:
    factor = _FACTORS.get(block.variable)
    if not factor:
        return block
    equations = []
    for equation in block.equations:
        if equation.name == block.variable:
            equation = replace(equation, expression=equation.expression * factor)
        equations.append(equation)
    return replace(block, equations=tuple(equations))
