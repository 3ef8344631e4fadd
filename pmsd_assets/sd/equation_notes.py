"""For each equation of a fitted model: what it means, where its numbers came from, and the view that shows it."""

import re
from collections import Counter

import pandas as pd

from pmsd_assets.config.scenario import CapacitySettings
from pmsd_assets.discovery.capacity import queues
from pmsd_assets.discovery.capacity.pools import Pool, pools_of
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
        "pace": "The chance to finish in this step over that in a usual one",
        "season_of_pace": "What the time of year does to the chance to finish",
        "season_of_arrivals": "What the time of year does to the arrivals",
        "effect_of_holidays_on_pace": "What a holiday does to the chance to finish",
        "effect_of_holidays_on_arrivals": "What a holiday does to the arrivals",
        "strength_of_season": "A factor on the yearly cycle; 0 takes it away",
        "strength_of_holidays": "A factor on what holidays do; 0 makes them ordinary days",
        "weight_of_recent_weeks": "How much the last weeks of the log still count",
        "people_over_usual": "What the people can do, over what they can on a usual day",
        "effect_of_people_on_pace": "More people finish cases faster, also where the log shows no queue for them",
        "effect_of_backlog_on_pace": "What last week's backlog does to the chance to finish",
        "effect_of_backlog_on_arrivals": "What last week's backlog does to the arrivals",
        "other_outflow": "What the published stock loses beyond the finishes, as far as there are cases",
        "stretch_of_delays": "A factor on how long cases wait for others",
        "effect_of_delays_on_pace": "Longer waits lower the chances to finish",
        "effect_of_delays_on_staying": "Longer waits let more cases outlast their first step",
        "throughput_lately": "Finishes per step, smoothed, for Little's law",
        "backlog_lately": "The backlog, smoothed, for Little's law",
        "hours_within_steps": "What counting whole steps misses of a case's time",
    }
)
_STAGES_IN_A_VIEW = 15
# A stage of an ageing chain, such as age_7, or one of its flows.
_AGE = re.compile(r"(?P<flow>|into_|leaving_)age_(?P<steps>\d+)")
_INFLUENCE = re.compile(r"(?P<part>effect|strength)_of_(?P<cause>.+)_on_(?P<flow>pace|arrivals)", re.DOTALL)
_OF_AN_INFLUENCE = {"effect": "What {} does to the {}", "strength": "How strongly {} moves the {}"}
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
    pools = {}
    if queues.HANDED_ON in set(table["name"]):
        pools = {pool.scope: pool for pool in pools_of(capacity)}
    notes = {}
    stages_so_far = Counter[str]()
    for equation, variable, family in zip(from_table(table), table["variable"], table["family"], strict=True):
        name = equation.name
        if family == FROM_FILE:
            notes[name] = Note(kind_of(name).meaning, "From the study's model file.")
            continue
        base, scope = split_name(name)
        fitted = f"Fitted on the log up to {until:%Y-%m-%d}, for {variable} ({family.replace('_', ' ')})."
        origin = _origin_of(equation, family, pools.get(scope), settings, if_fitted=fitted)
        view = _view_of(name, variable, pools.get(scope))
        if age := _AGE.fullmatch(base):
            if not age["flow"]:
                stages_so_far[scope] += 1
            view = _page_of(view, stage=stages_so_far[scope])
        notes[name] = Note(_meaning_of(name), origin, view)
    return notes


def _meaning_of(name: str) -> str:
    base = split_name(name)[0]
    if age := _AGE.fullmatch(base):
        return _OF_AN_AGE[age["flow"]].format(age["steps"])
    if base not in _MEANINGS and (influence := _INFLUENCE.fullmatch(name)):
        return _OF_AN_INFLUENCE[influence["part"]].format(influence["cause"], influence["flow"])
    return _MEANINGS.get(base) or kind_of(name).meaning


def _origin_of(equation: Equation, family: str, pool: Pool | None, settings: CapacitySettings, if_fitted: str) -> str:
    base = split_name(equation.name)[0]
    if base in queues.CONSTANTS and pool is not None:
        return ORIGINS[queues.basis_of(base, pool, settings)]
    if family == "given":
        return ORIGINS["given"]
    if _has_fitted_numbers(equation):
        return if_fitted
    if isinstance(equation.expression, Number):
        return "1 is as in the log."
    return COMPUTED


def _page_of(view: str, stage: int) -> str:
    """A long chain takes several views: stages 1 to 15 are in the first, and 16 to 30 on its "page 2"."""
    pages_before = (stage - 1) // _STAGES_IN_A_VIEW
    if pages_before > 0:
        return f"{view}, page {pages_before + 1}"
    return view


def _has_fitted_numbers(equation: Equation) -> bool:
    """The numbers in a pool's own equations are those of queueing theory, and 0 and 1 are only bounds."""
    parts = list(nodes(equation.expression))
    if any(isinstance(node, Lookup) for node in parts):
        return True
    base = split_name(equation.name)[0]
    is_of_a_pool = base in _OF_A_POOL or base in _OF_CAPACITY
    if is_of_a_pool and not isinstance(equation.expression, Number):
        return False
    return any(isinstance(node, Number) and node.value not in (0, 1) for node in parts)


def _view_of(name: str, variable: str, pool: Pool | None) -> str:
    base = split_name(name)[0]
    part = part_of(name)
    if name in (ARRIVALS, FINISHES, STOCK, queues.HANDED_ON, "other_outflow") or (pool and base in _OF_A_POOL):
        return MAIN_FLOW
    if base in (*_OF_CAPACITY, *queues.CONSTANTS):
        return f"Capacity of {pool.title if pool else part}" if part else "Staff"
    if _AGE.fullmatch(base):
        return f"Cases by age in {part}" if part else "Cases by age"
    if split_name(variable)[0] not in (FINISHES, STOCK):
        return "Times and work"
    if base == STOCK:
        return "Parts of the process"
    return f"Part {part}" if part else "What makes cases finish"
