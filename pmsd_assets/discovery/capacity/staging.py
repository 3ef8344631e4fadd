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
from pmsd_assets.forecast.stretching import STRETCH
from pmsd_assets.sdlog.catalogue import ACTIVE_TIME, ARRIVALS, FINISHES, RESOURCES, SERVICE, STOCK

EFFORT, NO_WAIT = "effect_of_service_factor", "share_done_after_work"
# What the levers multiply, beside their effect on the queues.
_FACTORS = {RESOURCES: Ref("total_staff") / Ref("usual_staff"), SERVICE: Ref(EFFORT), ACTIVE_TIME: Ref(EFFORT)}


def with_pools(blocks: list[Block], pools: list[Pool], history: History, study: Study) -> list[Block]:
    """The model with its queues for staff.

    An ageing chain was fitted on the whole backlog. It hands the pools their usual share of it, and as large a share
    of the cases is done when it leaves them; so the backlog that the model settles at stays the same.

    Args:
        blocks: The chosen equations.
        pools: The pools, upstream first.
        history: The steps that the equations were fitted on.
        study: Gives `whatif.capacity` and `model.equations`.

    Returns:
        The blocks as they are if the study turns the pools off, gives the finish rate, or has levers of these names.
    """
    outflow = next((block for block in blocks if block.variable == FINISHES), None)
    if not (study.whatif.capacity.use and outflow) or outflow.family == "given" or LEVERS & history.values.keys():
        return blocks
    queues = queues_of(pools, history, study.whatif.capacity, outflow.family.startswith("ageing_chain"))
    work = total(Ref("hours_per_case" + pool.scope) * Ref("service_factor" + pool.scope) for pool in pools)
    equations = [*_after_the_pools(outflow, queues, history), *queue_equations(queues)]
    staged = replace(outflow, equations=(*equations, Equation(EFFORT, work / Ref("hours_per_case"))))
    return [staged if block is outflow else _with_lever(block) for block in blocks]


def _after_the_pools(outflow: Block, queues: list[Queue], history: History) -> list[Equation]:
    """The outflow's equations, for the cases that the pools hand on and no longer hold."""
    pooled = min(sum(sum(queue.shares) for queue in queues), 1.0)
    held = total(Ref(stock + queue.pool.scope, 1) for queue in queues for stock in (QUEUE, WORKED_ON))
    seen: dict[Ref, Expr] = {
        Ref(ARRIVALS): (1 - Ref(NO_WAIT)) * Ref(HANDED_ON),
        Ref(STOCK, 1): call("max", 0, Ref(STOCK, 1) - held),
    }
    # In a network of parts, the pools' cases count to the parts at which cases enter, but cannot leave them yet.
    entries = {e.name.removeprefix(ENTRY): e.expression for e in outflow.equations if e.name.startswith(ENTRY + "[")}
    for scope, entering in entries.items():
        seen[Ref(STOCK + scope, 1)] = call("max", 0, Ref(STOCK + scope, 1) - substitute(entering, lambda _: held))
        seen[Ref(ARRIVALS + scope)] = Ref(ARRIVALS + scope) - substitute(entering, lambda ref: ref - Ref(HANDED_ON))
    equations = []
    for equation in outflow.equations:
        if not flows_of(equation) and equation.name.removeprefix(ENTRY) not in entries:
            equation = replace(equation, expression=substitute(equation.expression, lambda ref: seen.get(ref, ref)))
        if equation.name == FINISHES:
            equation = replace(equation, expression=Ref(NO_WAIT) * Ref(HANDED_ON) + equation.expression)
        if equation.name == STRETCH:
            equation = replace(equation, expression=_stretch_by_long_tasks(queues, history))
        if contents := equation.contents:
            equation = replace(equation, contents=replace(contents, share=contents.share * (1 - pooled)))
        equations.append(equation)
    return [*equations, Equation(NO_WAIT, Number(rounded(pooled)))]


def _stretch_by_long_tasks(queues: list[Queue], history: History) -> Expr:
    """Tasks that people have several of at once take no pool's time, but they are a part of a case's delay."""
    long_tasks = [q.pool for q in queues if not q.constants["task_steps"] and q.pool.hours_per_case > 0]
    cases = np.array([pool.arrivals * pool.hours_per_case / pool.step_hours for pool in long_tasks])
    shares = cases / max(history.values[STOCK][history.first :].mean(), cases.sum())
    longer = (rounded(s) * (Ref("service_factor" + p.scope) - 1) for s, p in zip(shares, long_tasks, strict=True))
    return total([Number(1.0), *longer])


def _with_lever(block: Block) -> Block:
    if not (factor := _FACTORS.get(block.variable)):
        return block
    scaled = (replace(e, expression=e.expression * factor) if e.name == block.variable else e for e in block.equations)
    return replace(block, equations=tuple(scaled))
