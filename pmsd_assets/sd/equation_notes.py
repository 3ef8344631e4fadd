"""For each equation of a fitted model: what it means, where its numbers came from, and the view that shows it."""

import re
from collections import Counter

import pandas as pd

from pmsd_assets.config.scenario import CapacitySettings
from pmsd_assets.discovery.capacity import queues
from pmsd_assets.discovery.capacity.pools import pools_of
from pmsd_assets.equations.equation import Equation, from_table
from pmsd_assets.equations.expression import Lookup, Number, nodes
from pmsd_assets.sd.importing import FROM_FILE
from pmsd_assets.sd.stock_flow import COMPUTED, MAIN_FLOW, Note
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, STOCK, kind_of, part_of, split_name

ORIGINS = {
    "estimated": "Estimated from the log.",
    "assumed": "Assumed, since the log does not show it.",
    "given": "Given in the study.",
}
_OF_A_POOL = {
    queues.QUEUE: "Cases that wait for the pool's people",
    queues.WORKED_ON: "Cases that its people work on",
    "reaching": "Cases that come from the stage before",
    "joining_queue": "Those of them that need this pool",
    "starting_work": "Cases on which work starts",
    "completing_work": "Cases on which work ends",
}
_OF_CAPACITY = {
    "staff": "People a day",
    "total_staff": "People a day in all pools",
    "service_factor": "A factor on how long tasks take",
    "efficiency": "A factor on the time that people work on cases",
    "shift": "The work of this calendar slot over that of a usual one",
    "cases_per_person": "What one person can do",
    "work_capacity": "What the pool can do at top speed",
    "excess": "Cases to do, less the capacity",
    "slack": "A term of Sakasegawa's approximation of a queue with several servers",
    "left_waiting": "The queue at the step's end, by that approximation",
    "effect_of_queue_on_service": "People work faster under a long queue",
    "effect_of_service_factor": "The work per case over that of the log",
    "usual_arrivals": "Arrivals per step, lately",
}
_MEANINGS = (
    _OF_A_POOL
    | _OF_CAPACITY
    | {name: meaning for name, (_, meaning) in queues.CONSTANTS.items()}
    | {
        queues.HANDED_ON: "Cases that leave the last pool",
        "share_done_after_work": "Share of the cases that wait for nothing more after the pools",
        "same_step_share": "Share of the cases that finish in the step in which they enter the chain",
        "pace": "The chance to finish in this calendar slot over that in a usual one",
        "weight_of_recent_weeks": "How much the last weeks of the log still count",
        "stretch_of_delays": "A factor on how long cases wait for others",
        "effect_of_delays_on_pace": "Longer waits lower the chances to finish",
        "effect_of_delays_on_staying": "Longer waits let more cases outlast their first step",
        "throughput_lately": "Finishes per step, smoothed, for Little's law",
        "backlog_lately": "The backlog, smoothed, for Little's law",
        "hours_within_steps": "What counting whole steps misses of a case's time",
    }
)
_STAGES_IN_A_VIEW = 15
_AGE = re.compile(r"(|into_|leaving_)age_(\d+)")
_OF_AN_AGE = {
    "": "Open cases from the age of {}, in steps, to that of the next stage",
    "into_": "Cases that reach the age of {}",
    "leaving_": "Cases that finish in the stage from the age of {}",
}


def notes_of(
    table: pd.DataFrame, until: pd.Timestamp, capacity: pd.DataFrame, settings: CapacitySettings
) -> dict[str, Note]:
    """A note for each equation.

    Args:
        table: The equations, as `to_table` gives them.
        until: The start of the last step that they were fitted on.
        capacity: The pools of staff that they were fitted with.
        settings: What the study gives of the staff.
    """
    pools = {pool.scope: pool for pool in pools_of(capacity)} if queues.HANDED_ON in set(table["name"]) else {}
    notes, stages = {}, Counter[str]()
    for equation, variable, family in zip(from_table(table), table["variable"], table["family"], strict=True):
        base, scope = split_name(equation.name)
        if family == FROM_FILE:
            notes[equation.name] = Note(kind_of(equation.name).meaning, "From the study's model file.")
            continue
        if base in queues.CONSTANTS and scope in pools:
            origin = ORIGINS[queues.basis_of(base, pools[scope], settings)]
        elif family == "given":
            origin = ORIGINS["given"]
        elif _has_fitted_numbers(equation):
            origin = f"Fitted on the log up to {until:%Y-%m-%d}, for {variable} ({family.replace('_', ' ')})."
        else:
            origin = "" if isinstance(equation.expression, Number) else COMPUTED
        meaning = _OF_AN_AGE[age[1]].format(age[2]) if (age := _AGE.fullmatch(base)) else _MEANINGS.get(base)
        view = _view_of(equation.name, variable, scope in pools)
        if age:
            stages[scope] += not age[1]
            view += f", page {page + 1}" if (page := max(stages[scope] - 1, 0) // _STAGES_IN_A_VIEW) else ""
        notes[equation.name] = Note(meaning or kind_of(equation.name).meaning, origin or "1 is as in the log.", view)
    return notes


def _has_fitted_numbers(equation: Equation) -> bool:
    """The numbers in a pool's own equations are those of queueing theory, and 0 and 1 are only bounds."""
    numbers = {node.value for node in nodes(equation.expression) if isinstance(node, Number)} - {0, 1}
    is_theory = split_name(equation.name)[0] in _OF_A_POOL | _OF_CAPACITY and not isinstance(
        equation.expression, Number
    )
    return any(isinstance(node, Lookup) for node in nodes(equation.expression)) or (bool(numbers) and not is_theory)


def _view_of(name: str, variable: str, is_of_a_pool: bool) -> str:
    base, part = split_name(name)[0], part_of(name)
    if name in (ARRIVALS, FINISHES, STOCK, queues.HANDED_ON) or (is_of_a_pool and base in _OF_A_POOL):
        return MAIN_FLOW
    if base in (*_OF_CAPACITY, *queues.CONSTANTS):
        return f"Capacity of {part}" if part else "Staff"
    if _AGE.fullmatch(base):
        return f"Cases by age in {part}" if part else "Cases by age"
    if split_name(variable)[0] in (FINISHES, STOCK):
        return "Parts of the process" if base == STOCK else f"Part {part}" if part else "What makes cases finish"
    return "Times and work"
